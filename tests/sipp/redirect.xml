<!-- A re-INVITE that moves the audio to the test's own socket, in the test's format. -->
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
o=- 1 2 IN IP[local_ip_type] [media_ip]
s=-
c=IN IP[media_ip_type] [media_ip]
t=0 0
m=audio {rtp_port} RTP/AVP 110
{format}
a=ptime:20
a=sendrecv

]]></send>
<recv response="100" optional="true"/>
<recv response="200">
  <action>
    <ereg search_in="body" regexp="{agreed}" check_it="true" assign_to="seen"/>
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
