<!-- 200 with the SDP answer and an ack (TS 34.229-1 A.3.1, conditions A12 to A14). -->
<send><![CDATA[
SIP/2.0 200 OK
Via: [$via]
From: [$from]
To: <{urn}>;tag=psap
Call-ID: [call_id]
CSeq: [$cseq] INVITE
Record-Route: <sip:orig@ecscf.other.com;lr>, <sip:[local_ip]:[local_port];lr>
Contact: <sip:psap@[local_ip]:[local_port]>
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
<recv request="ACK">
  <action>
    <ereg search_in="msg" regexp="^ACK sip:psap@" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(SIP/2.0/{TRANSPORT} [^;]+:[0-9]+;branch=z9hG4bK.+)$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Route:" start_line="true" regexp="^ *&lt;sip:[^&gt;]+:{port};lr&gt;, *&lt;sip:orig@ecscf.other.com;lr&gt;$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *&lt;{urn}&gt;;tag=psap$" check_it="true" assign_to="seen"/>
  </action>
</recv>
