<?xml version="1.0"?>
<!-- SIPp registers with its own Milenage and AKAv1-MD5. -->
<!-- Nothing is retransmitted: loopback loses nothing, and SIPp may fail on a repeated response. -->
<scenario name="AKA">
<send><![CDATA[
REGISTER sip:ims.example SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:car@ims.example>;tag=ue
To: <sip:car@ims.example>
Call-ID: [call_id]
CSeq: 1 REGISTER
Contact: <sip:[local_ip]:[local_port];sos>
Authorization: Digest username="car@ims.example",realm="ims.example",uri="sip:ims.example",nonce="",response=""
Content-Length: 0

]]></send>
<recv response="401" auth="true"/>
<send><![CDATA[
REGISTER sip:ims.example SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:car@ims.example>;tag=ue
To: <sip:car@ims.example>
Call-ID: [call_id]
CSeq: 2 REGISTER
Contact: <sip:[local_ip]:[local_port];sos>
[authentication username=car@ims.example aka_K=sixteen-byte-key aka_OP=operator-variant aka_AMF=0x8000]
Content-Length: 0

]]></send>
<recv response="200"/>
</scenario>
