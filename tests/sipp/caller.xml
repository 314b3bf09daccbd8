<!-- A whole scenario: SIPp calls the UE, and expects this final response. -->
<send retrans="500"><![CDATA[
INVITE sip:[remote_ip]:[remote_port] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=back
To: <tel:+12025550112>
Call-ID: [call_id]
CSeq: 1 INVITE
Contact: <sip:psap@[local_ip]:[local_port]>
Priority: psap-callback
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 2 2 IN IP[local_ip_type] [media_ip]
s=-
c=IN IP[media_ip_type] [media_ip]
t=0 0
m=audio [media_port] RTP/AVP 97
a=rtpmap:97 AMR/8000/1

]]></send>
<recv response="100" optional="true"/>
<recv response="{code}"/>
