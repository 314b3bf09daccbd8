//! What the fuzz targets start from: a corpus, and a UE on virtual time.

pub mod corpus;
pub mod vehicle;

/// An answer that every codec can be taken from.
pub const SDP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n\
    m=audio 6000 RTP/AVP 96 97 8 0\r\na=rtpmap:96 AMR-WB/16000/1\r\na=rtpmap:97 AMR/8000\r\n\
    a=fmtp:97 octet-align=1;mode-set=0,2,7\r\na=rtcp:6001 IN IP4 192.0.2.1\r\na=sendrecv\r\n";

/// A control block that asks for an MSD.
pub const CONTROL: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
    <EmergencyCallData.Control xmlns=\"urn:ietf:params:xml:ns:EmergencyCallData:control\">\
    <ack received='true' ref='a&amp;b@ivs'/><request action='send-data' datatype='eCall.MSD'/>\
    </EmergencyCallData.Control>";

/// A short request.
pub const OPTIONS: &str = "OPTIONS sip:car@[::1]:5070 SIP/2.0\r\n\
    v: SIP/2.0/TCP 192.0.2.1:5060;branch=z9hG4bK1;rport\r\nFrom: \"P\" <sip:p@h;lr>;tag=1\r\n\
    To: <sip:car@ims>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\nContent-Length: 2\r\n\r\nhi";
