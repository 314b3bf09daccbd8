<!-- 100 and no more, until the UE gives up (RFC 3261 9.1). -->
<send><![CDATA[
SIP/2.0 100 Trying
Via: [$via]
From: [$from]
To: <{urn}>
Call-ID: [call_id]
CSeq: [$cseq] INVITE
Content-Length: 0

]]></send>
<recv request="CANCEL">
  <action>
    <ereg search_in="msg" regexp="^CANCEL {urn} SIP/2.0" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(SIP/2.0/{TRANSPORT} [^;]+:[0-9]+;branch=z9hG4bK.+)$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *&lt;{urn}&gt;$" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:];tag=psap
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0

]]></send>
<send><![CDATA[
SIP/2.0 487 Request Terminated
Via: [$via]
From: [$from]
To: <{urn}>;tag=psap
Call-ID: [call_id]
CSeq: [$cseq] INVITE
Content-Length: 0

]]></send>
<recv request="ACK">
  <action>
    <ereg search_in="msg" regexp="^ACK {urn} SIP/2.0" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(SIP/2.0/{TRANSPORT} [^;]+:[0-9]+;branch=z9hG4bK.+)$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Route:" start_line="true" regexp="^ *&lt;sip:[^&gt;]+:{port};lr&gt;$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *&lt;{urn}&gt;;tag=psap$" check_it="true" assign_to="seen"/>
  </action>
</recv>
