<?xml version="1.0" encoding="UTF-8"?>
<!-- SIPp as the UE in TS 34.229-1 21.5. The test puts an MSD, as \x escapes, in place of @MSD@. -->
<!-- Nothing is retransmitted: loopback loses nothing, and SIPp may fail on a repeated response. -->
<scenario name="UE with an MSD update">
  <send><![CDATA[
    INVITE urn:service:sos.ecall.automatic SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:car@ims.example>;tag=[call_number]
    To: <urn:service:sos.ecall.automatic>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:car@[local_ip]:[local_port]>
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
    m=audio [media_port] RTP/AVP 8

    --b
    Content-Type: application/EmergencyCallData.eCall.MSD
    Content-ID: <m1@ue>

    @MSD@
    --b--
  ]]></send>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="received=.true. ref=.m1@ue" search_in="body" check_it="true" assign_to="ack"/>
      <ereg regexp=".*" search_in="hdr" header="To:" assign_to="to"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    From: <sip:car@ims.example>;tag=[call_number]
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
    Content-Length: 0
  ]]></send>
  <send><![CDATA[
    INFO urn:service:sos.ecall.automatic SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    From: <sip:car@ims.example>;tag=[call_number]
    To:[$to]
    Call-ID: [call_id]
    CSeq: 2 INFO
    Info-Package: EmergencyCallData.eCall.MSD
    Content-Type: multipart/mixed;boundary=b
    Content-Length: [len]

    --b
    Content-Type: application/EmergencyCallData.eCall.MSD
    Content-ID: <m2@ue>

    @MSD@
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
    Content-Length: 0
  ]]></send>
  <Reference variables="ack"/>
</scenario>
