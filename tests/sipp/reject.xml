<!-- A rejection with an ack (TS 34.229-1 A.2.21 to A.2.23). -->
<send><![CDATA[
SIP/2.0 {status}
Via: [$via]
From: [$from]
To: <{urn}>;tag=psap
Call-ID: [call_id]
CSeq: [$cseq] INVITE
Call-Info: <cid:test-reject@3gpp.org>;purpose=EmergencyCallData.eCall.Control
Recv-Info: emergencyCallData.eCall.MSD
Accept: application/sdp, application/pidf+xml, application/EmergencyCallData.Control+xml, application/emergencyCallData.eCall.MSD
Content-Type: multipart/mixed; boundary=boundary1
Content-Length: [len]

--boundary1
Content-Type: {ack_type}
Content-ID: <test-reject@3gpp.org>
Content-Disposition: by-reference
{gap}<?xml version="1.0" encoding="UTF-8"?>
<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">
<ack received="{received}" ref="{ref}"/>
</EmergencyCallData.Control>
--boundary1{close}

]]></send>
<recv request="ACK">
  <action>
    <ereg search_in="msg" regexp="^ACK {urn} SIP/2.0" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(SIP/2.0/{TRANSPORT} [^;]+:[0-9]+;branch=z9hG4bK.+)$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Route:" start_line="true" regexp="^ *&lt;sip:[^&gt;]+:{port};lr&gt;$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *&lt;{urn}&gt;;tag=psap$" check_it="true" assign_to="seen"/>
  </action>
</recv>
