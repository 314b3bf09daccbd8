<!-- The PSAP ends the call. -->
<send><![CDATA[
BYE [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-BYE-4712
Max-Forwards: 69
From: <sip:psap@psap.3gpp.org>;tag=psap
To: [$from]
Call-ID: [call_id]
CSeq: 4712 BYE
Content-Length: 0

]]></send>
<recv response="200"/>
