<!-- 200 from a PSAP that knows nothing of eCall. -->
<send><![CDATA[
SIP/2.0 200 OK
Via: [$via]
From: [$from]
To: <{urn}>;tag=psap
Call-ID: [call_id]
CSeq: [$cseq] INVITE
Record-Route: <sip:orig@ecscf.other.com;lr>, <sip:[local_ip]:[local_port];lr>
Contact: <sip:psap@[local_ip]:[local_port]>
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 1 IN IP[local_ip_type] [media_ip]
s=-
c=IN IP[media_ip_type] [media_ip]
t=0 0
m=audio [media_port] RTP/AVP [$amr]
b=AS:37
a=rtpmap:[$amr] AMR/8000/1
a=ptime:20

]]></send>
<recv request="ACK">
  <action>
    <ereg search_in="msg" regexp="^ACK sip:psap@" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(SIP/2.0/{TRANSPORT} [^;]+:[0-9]+;branch=z9hG4bK.+)$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Route:" start_line="true" regexp="^ *&lt;sip:[^&gt;]+:{port};lr&gt;, *&lt;sip:orig@ecscf.other.com;lr&gt;$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *&lt;{urn}&gt;;tag=psap$" check_it="true" assign_to="seen"/>
  </action>
</recv>
