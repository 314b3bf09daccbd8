<!-- Requests that must be answered and must not end the call (RFC 6086 4.2.2, RFC 3261 8.2.1). -->
<send><![CDATA[
INFO [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-INFO-4704
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4704 INFO
Content-Length: 0

]]></send>
<recv response="200"/>
<send><![CDATA[
INFO [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-INFO-4705
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4705 INFO
Info-Package: other
Content-Length: 0

]]></send>
<recv response="469">
  <action>
    <ereg search_in="hdr" header="Recv-Info:" start_line="true" regexp="^ *{package}$" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
NEWMETHOD [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-NEWMETHOD-4706
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4706 NEWMETHOD
Content-Length: 0

]]></send>
<recv response="501"/>
