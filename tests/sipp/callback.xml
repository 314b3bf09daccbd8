<!-- After its BYE the PSAP calls back, asks for an MSD and hangs up. To SIPp, a Call-ID with a prefix
     that ends in three slashes belongs to the same run of the scenario. -->
<send><![CDATA[
INVITE [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Record-Route: <sip:[local_ip]:[local_port];lr>
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=back
To: <tel:+15550100>
Call-ID: back///[call_id]
CSeq: 1 INVITE
Contact: <sip:psap@[local_ip]:[local_port]>
Priority: psap-callback
Recv-Info: {package}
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
<recv response="200">
  <action>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *(.+;tag=.+)$" check_it="true" assign_to="seen,callee"/>
    <ereg search_in="hdr" header="Recv-Info:" start_line="true" regexp="^ *{package}$" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 97" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
ACK [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=back
To: [$callee]
Call-ID: back///[call_id]
CSeq: 1 ACK
Content-Length: 0

]]></send>
<send><![CDATA[
INFO [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=back
To: [$callee]
Call-ID: back///[call_id]
CSeq: 2 INFO
Call-Info: <cid:back-info@3gpp.org>;purpose=EmergencyCallData.Control
Info-Package: {package}
Content-Type: multipart/mixed;boundary=boundaryXXX
Content-Disposition: Info-Package
Content-Length: [len]

--boundaryXXX
Content-Type: application/EmergencyCallData.Control+xml
Content-ID: <back-info@3gpp.org>
Content-Disposition: by-reference

<?xml version="1.0" encoding="UTF-8"?>
<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">
<request action="send-data" datatype="eCall.MSD"/>
</EmergencyCallData.Control>
--boundaryXXX--

]]></send>
<recv response="200"/>
<recv request="INFO">
  <action>
    <ereg search_in="msg" regexp="^INFO sip:psap@" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Call-ID:" start_line="true" regexp="^ *back///" check_it="true" assign_to="seen"/>
    <ereg search_in="msg" regexp="Content-Type: {msd_type}" check_it="true" assign_to="seen"/>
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
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=back
To: [$callee]
Call-ID: back///[call_id]
CSeq: 3 BYE
Content-Length: 0

]]></send>
<recv response="200"/>
