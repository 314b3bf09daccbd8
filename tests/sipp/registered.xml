<!-- The answer to the REGISTER. It follows the INVITE step, which jumps over it. -->
<label id="registered"/>
<send next="end"><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:];tag=registrar
[last_Call-ID:]
[last_CSeq:]
[last_Contact:];expires=3600
P-Associated-URI: <sip:car@ims.example>, <tel:+15550100>
Content-Length: 0

]]></send>
<label id="call"/>
