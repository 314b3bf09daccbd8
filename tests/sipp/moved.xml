<!-- 302, and the INVITE that follows it. The answer then goes to that one. -->
<send><![CDATA[
SIP/2.0 302 Moved Temporarily
Via: [$via]
From: [$from]
To: <{urn}>;tag=moved
Call-ID: [call_id]
CSeq: [$cseq] INVITE
Contact: <sip:overflow@psap.3gpp.org>
Content-Length: 0

]]></send>
<recv request="ACK"/>
<recv request="INVITE">
  <action>
    <ereg search_in="msg" regexp="^INVITE sip:overflow@psap.3gpp.org SIP/2.0" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(.+)$" check_it="true" assign_to="seen,via"/>
    <ereg search_in="hdr" header="CSeq:" start_line="true" regexp="^ *(2) INVITE$" check_it="true" assign_to="seen,cseq"/>
    <ereg search_in="body" regexp="telephone-event/16000.*telephone-event/8000" check_it="true" assign_to="seen"/>
  </action>
</recv>
