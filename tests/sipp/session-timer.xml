<!-- An UPDATE that makes the UE the refresher (RFC 4028), and the UE's refresh. -->
<send><![CDATA[
UPDATE [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4701 UPDATE
Contact: <sip:psap@[local_ip]:[local_port]>
Supported: timer
Session-Expires: 4;refresher=uas
Content-Length: 0

]]></send>
<recv response="200">
  <action>
    <ereg search_in="hdr" header="Session-Expires:" start_line="true" regexp="^ *4;refresher=uas$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Supported:" start_line="true" regexp="timer" check_it="true" assign_to="seen"/>
  </action>
</recv>
<recv request="UPDATE">
  <action>
    <ereg search_in="hdr" header="Session-Expires:" start_line="true" regexp="^ *4;refresher=uac$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="User-Agent:" start_line="true" regexp="^ *ecall-ivs/[0-9.]+$" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Contact: <sip:psap@[local_ip]:[local_port]>
Content-Length: 0

]]></send>
