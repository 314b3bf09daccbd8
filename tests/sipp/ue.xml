<!-- A whole scenario: SIPp is an unregistered UE in an eCall with an MSD update (TS 34.229-1 21.5). -->
<send retrans="500"><![CDATA[
INVITE urn:service:sos.ecall.automatic SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
Route: <sip:[remote_ip]:[remote_port];lr>
Max-Forwards: 70
From: "Anonymous" <sip:anonymous@anonymous.invalid>;tag=ue
To: <urn:service:sos.ecall.automatic>
Call-ID: [call_id]
CSeq: 1 INVITE
Contact: <sip:[local_ip]:[local_port]>;+sip.instance="<urn:gsma:imei:35209900-176148-0>"
Supported: 100rel
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101
Accept: application/sdp, application/3gpp-ims+xml, application/EmergencyCallData.Control+xml
Call-Info: <cid:m1@ue.example>;purpose=EmergencyCallData.eCall.MSD
Recv-Info: EmergencyCallData.eCall.MSD
Content-Type: multipart/mixed;boundary=b
Content-Length: [len]

--b
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 [local_ip]
s=-
c=IN IP4 [local_ip]
t=0 0
m=audio [media_port] RTP/AVP 97
b=AS:37
a=rtpmap:97 AMR/8000/1

--b
Content-Type: application/EmergencyCallData.eCall.MSD
Content-ID: <m1@ue.example>
Content-Disposition: by-reference;handling={handling}

{msd1}
--b--
]]></send>
<recv response="100" optional="true"/>
<recv response="200" rrs="true">
  <action>
    <ereg search_in="hdr" header="To:" start_line="true" regexp=".*" assign_to="to"/>
  </action>
</recv>
<send><![CDATA[
ACK [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
[routes]
Max-Forwards: 70
From: "Anonymous" <sip:anonymous@anonymous.invalid>;tag=ue
To:[$to]
Call-ID: [call_id]
CSeq: 1 ACK
Content-Length: 0

]]></send>
<recv request="INFO"/>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101
Content-Length: 0

]]></send>
<send retrans="500"><![CDATA[
INFO urn:service:sos.ecall.automatic SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
[routes]
Max-Forwards: 70
From: "Anonymous" <sip:anonymous@anonymous.invalid>;tag=ue
To:[$to]
Call-ID: [call_id]
CSeq: 2 INFO
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101
Call-Info: <cid:m2@ue.example>;purpose=EmergencyCallData.eCall.MSD
Info-Package: EmergencyCallData.eCall.MSD
Content-Type: multipart/mixed;boundary=b
Content-Disposition: Info-Package
Content-Length: [len]

--b
Content-Type: application/EmergencyCallData.eCall.MSD
Content-ID: <m2@ue.example>
Content-Disposition: by-reference

{msd2}
--b--
]]></send>
<recv response="200"/>
<recv request="BYE"/>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101
Content-Length: 0

]]></send>
