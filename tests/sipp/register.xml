<!-- GIBA emergency registration (TS 34.229-1 A.1.1, C.20). It has a Call-ID of its own, so SIPp
     runs the scenario once for it and once for the call. This step comes first. -->
<recv request="REGISTER" optional="true" next="registered">
  <action>
    <ereg search_in="msg" regexp="^REGISTER sip:ims.mnc001.mcc001.3gppnetwork.org SIP/2.0" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(SIP/2.0/{TRANSPORT} [^;]+:[0-9]+;branch=z9hG4bK.+)$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *&lt;sip:001010123456789@ims.mnc001.mcc001.3gppnetwork.org&gt;$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Contact:" start_line="true" regexp="&lt;sip:[^&gt;]+;sos[;&gt;]" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Contact:" start_line="true" regexp="[+]sip.instance=&quot;&lt;urn:gsma:imei:35209900-176148-0&gt;&quot;" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Supported:" start_line="true" regexp="path" check_it="true" assign_to="seen"/>
    <ereg search_in="msg" regexp="Authorization:|Security-Client:|sec-agree" check_it_inverse="true" assign_to="seen"/>
  </action>
</recv>
