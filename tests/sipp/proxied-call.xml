<!-- Test case 21.5 behind a proxy, from the 200 to the BYE. -->
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
From: [$from]
To: <{urn}>;tag=psap
Call-ID: [call_id]
[last_CSeq:]
Record-Route: {far_route}[$route]
Contact: <sip:psap@{tap};transport=[transport]>
P-Asserted-Identity: <tel:112>
Call-Info: <cid:psap@3gpp.org>;purpose=EmergencyCallData.Control
Recv-Info: emergencyCallData.eCall.MSD
Accept: application/sdp, application/pidf+xml, application/EmergencyCallData.Control+xml, application/emergencyCallData.eCall.MSD
Content-Type: multipart/mixed; boundary=boundary1
Content-Length: [len]

--boundary1
Content-Type: application/sdp

v=0
o=- 1 1 IN IP[local_ip_type] [media_ip]
s=-
c=IN IP[media_ip_type] [media_ip]
t=0 0
m=audio [media_port] RTP/AVP [$amr]
b=AS:37
a=rtpmap:[$amr] AMR/8000/1
a=ptime:20

--boundary1
Content-Type: {ack_type}
Content-ID: <psap@3gpp.org>
Content-Disposition: by-reference
{gap}<?xml version="1.0" encoding="UTF-8"?>
<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">
<ack received="{received}" ref="{ref}"/>
</EmergencyCallData.Control>
--boundary1{close}

]]></send>
<recv request="ACK"/>
<send><![CDATA[
INFO [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Route: [$route]
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4711 INFO
Call-Info: <cid:test-info@3gpp.org>;purpose=EmergencyCallData.Control
Info-Package: {package}
Content-Type: multipart/mixed;boundary=boundaryXXX
Content-Disposition: Info-Package
Content-Length: [len]

--boundaryXXX
Content-Type: application/EmergencyCallData.Control+xml
Content-ID: <test-info@3gpp.org>
Content-Disposition: by-reference
{gap}<?xml version="1.0" encoding="UTF-8"?>
<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">
<request action="send-data" datatype="{datatype}"/>
</EmergencyCallData.Control>
--boundaryXXX{close}

]]></send>
<recv response="200"/>
<recv request="INFO">
  <action>
    <ereg search_in="msg" regexp="^INFO {target}" check_it="true" assign_to="seen"/>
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
<send><![CDATA[
BYE [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Route: [$route]
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4712 BYE
Content-Length: 0

]]></send>
<recv response="200"/>
