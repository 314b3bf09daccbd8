<!-- The 401 (TS 34.229-1 A.1.2) and its answer. It comes just before the step "registered". -->
<label id="challenge"/>
<send><![CDATA[
SIP/2.0 401 Unauthorized
[last_Via:]
[last_From:]
[last_To:];tag=registrar
[last_Call-ID:]
[last_CSeq:]
WWW-Authenticate: Digest realm="ims.mnc001.mcc001.3gppnetwork.org", nonce="{nonce}", algorithm=AKAv1-MD5, qop="auth,auth-int", opaque="5ccc069c"
Content-Length: 0

]]></send>
<recv request="REGISTER">
  <action>
    <ereg search_in="hdr" header="Authorization:" start_line="true" regexp="opaque=&quot;5ccc069c&quot;" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Authorization:" start_line="true" regexp="algorithm=AKAv1-MD5" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Authorization:" start_line="true" regexp="qop=auth(,|$)" check_it="true" assign_to="seen"/>
  </action>
</recv>
