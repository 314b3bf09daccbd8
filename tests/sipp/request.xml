<!-- The PSAP asks for data (TS 34.229-1 A.2.20). -->
<send><![CDATA[
INFO [$contact] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Via: SIP/2.0/[transport] psap.3gpp.org;branch=z9hG4bK-INFO-4711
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
<recv response="200">
  <action>
    <ereg search_in="msg" regexp="branch=z9hG4bK-INFO-4711" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Content-Length:" start_line="true" regexp="^ *0$" check_it="true" assign_to="seen"/>
  </action>
</recv>
