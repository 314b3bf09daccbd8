<!-- The UE refuses (TS 34.229-1 A.2.19, condition A4). -->
<recv request="INFO">
  <action>
    <ereg search_in="msg" regexp="^INFO {urn} SIP/2.0" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(SIP/2.0/{TRANSPORT} [^;]+:[0-9]+;branch=z9hG4bK.+)$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Route:" start_line="true" regexp="^ *&lt;sip:[^&gt;]+:{port};lr&gt;, *&lt;sip:orig@ecscf.other.com;lr&gt;$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *&lt;{urn}&gt;;tag=psap$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="From:" start_line="true" regexp="^ *{identity};tag=" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Call-Info:" start_line="true" regexp="^ *&lt;cid:[^&gt;]+&gt;;purpose={refusal_purpose}$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Info-Package:" start_line="true" regexp="^ *{package}$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Content-Type:" start_line="true" regexp="^ *multipart/mixed; *boundary=" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Content-Disposition:" start_line="true" regexp="^ *Info-Package$" check_it="true" assign_to="seen"/>
    <ereg search_in="msg" regexp="Recv-Info:" check_it_inverse="true" assign_to="seen"/>
    <ereg search_in="msg" regexp="Call-Info: &lt;cid:([^&gt;]+)&gt;.*Content-Type: {control_type}[[:space:]]+Content-ID: &lt;\1&gt;[[:space:]]+Content-Disposition: by-reference[[:space:]]" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="&lt;ack ref=&quot;test-info@3gpp.org&quot;&gt;" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="&lt;actionResult action=&quot;send-data&quot; success=&quot;false&quot; reason=&quot;data-unsupported&quot;" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0

]]></send>
