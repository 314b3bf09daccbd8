<!-- Hold by UPDATE (RFC 3311), resumption by re-INVITE, and OPTIONS. -->
<send><![CDATA[
UPDATE [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-UPDATE-4701
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4701 UPDATE
Contact: <sip:psap@[local_ip]:[local_port]>
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 2 IN IP[local_ip_type] [media_ip]
s=-
c=IN IP[media_ip_type] [media_ip]
t=0 0
m=audio [media_port] RTP/AVP [$amr]
b=AS:37
a=rtpmap:[$amr] AMR/8000/1
a=ptime:20
a=sendonly

]]></send>
<recv response="200">
  <action>
    <ereg search_in="hdr" header="Contact:" start_line="true" regexp="&lt;sip:" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="AMR/8000.*a=recvonly" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
INVITE [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-INVITE-4702
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4702 INVITE
Contact: <sip:psap@[local_ip]:[local_port]>
Recv-Info: emergencyCallData.eCall.MSD
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 3 IN IP[local_ip_type] [media_ip]
s=-
c=IN IP[media_ip_type] [media_ip]
t=0 0
m=audio [media_port] RTP/AVP [$amr]
b=AS:37
a=rtpmap:[$amr] AMR/8000/1
a=ptime:20
a=sendrecv

]]></send>
<recv response="100" optional="true"/>
<recv response="200">
  <action>
    <ereg search_in="hdr" header="Contact:" start_line="true" regexp="&lt;sip:" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Recv-Info:" start_line="true" regexp="^ *{package}$" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="AMR/8000.*a=sendrecv" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
ACK [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-ACK-4702
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4702 ACK
Content-Length: 0

]]></send>
<send><![CDATA[
OPTIONS [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-OPTIONS-4703
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4703 OPTIONS
Content-Length: 0

]]></send>
<recv response="200">
  <action>
    <ereg search_in="hdr" header="Allow:" start_line="true" regexp="INFO" check_it="true" assign_to="seen"/>
  </action>
</recv>
