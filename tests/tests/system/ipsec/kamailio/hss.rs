//! An HSS with one subscriber: as much of Diameter (RFC 6733) and Cx (TS 29.229) as a registration
//! needs. osmo-auc-gen makes the vectors.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use ecall_tests::DEADLINE;

use crate::call::{K, OPC};
use crate::ipsec::link::output;

pub(super) const REALM: &str = "ims.mnc001.mcc001.3gppnetwork.org";
pub(super) const USER: &str = "001010123456789@ims.mnc001.mcc001.3gppnetwork.org";

const HEADER_LEN: usize = 20;
const REQUEST_FLAG: u8 = 0x80;
const VENDOR_FLAG: u8 = 0x80;
const MANDATORY_FLAG: u8 = 0x40;
const VENDOR_3GPP: [u8; 4] = 10_415_u32.to_be_bytes();
const CX: [u8; 4] = 16_777_216_u32.to_be_bytes();

const CAPABILITIES_EXCHANGE: u32 = 257;
const DEVICE_WATCHDOG: u32 = 280;
const SERVER_ASSIGNMENT: u32 = 301;
const MULTIMEDIA_AUTH: u32 = 303;

/// The AVPs. Those from 600 up are 3GPP's.
#[derive(Clone, Copy)]
enum Avp {
    UserName = 1,
    HostIpAddress = 257,
    AuthApplicationId = 258,
    VendorSpecificApplicationId = 260,
    SessionId = 263,
    OriginHost = 264,
    SupportedVendorId = 265,
    VendorId = 266,
    ResultCode = 268,
    ProductName = 269,
    AuthSessionState = 277,
    OriginRealm = 296,
    PublicIdentity = 601,
    UserData = 606,
    SipNumberAuthItems = 607,
    SipAuthenticationScheme = 608,
    SipAuthenticate = 609,
    SipAuthorization = 610,
    SipAuthDataItem = 612,
    SipItemNumber = 613,
    ConfidentialityKey = 625,
    IntegrityKey = 626,
}

impl Avp {
    fn holding(self, data: impl AsRef<[u8]>) -> Vec<u8> {
        let (code, data) = (self as u32, data.as_ref());
        let (flag, vendor) =
            if code >= 600 { (VENDOR_FLAG, &VENDOR_3GPP[..]) } else { (0, &[][..]) };
        let length = flags_and_length(flag | MANDATORY_FLAG, 8 + vendor.len() + data.len());
        let mut avp = [&code.to_be_bytes(), &length, vendor, data].concat();
        avp.resize(avp.len().next_multiple_of(4), 0);
        avp
    }

    /// The data of the first such AVP in a list.
    fn find(self, mut avps: &[u8]) -> Option<&[u8]> {
        while !avps.is_empty() {
            let length = low_24_bits(&avps[4..]) as usize;
            if avps[..4] == (self as u32).to_be_bytes() {
                return Some(&avps[if avps[4] & VENDOR_FLAG == 0 { 8 } else { 12 }..length]);
            }
            avps = &avps[length.next_multiple_of(4)..];
        }
        None
    }
}

fn flags_and_length(first: u8, length: usize) -> [u8; 4] {
    (u32::from(first) << 24 | length as u32).to_be_bytes()
}

fn low_24_bits(word: &[u8]) -> u32 {
    u32::from_be_bytes([0, word[1], word[2], word[3]])
}

/// Serves one S-CSCF, until that closes its connection.
pub(super) struct Hss {
    ready: Receiver<()>,
}

impl Hss {
    /// Listens on loopback, in this thread's namespace.
    pub(super) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:3868").unwrap();
        let (report_ready, ready) = mpsc::channel();
        thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            let mut sqn = 0;
            while let Some((mut header, request)) = read_message(&mut stream) {
                let command = low_24_bits(&header[4..]);
                if header[4] & REQUEST_FLAG == 0 {
                    let _ = report_ready.send(());
                    continue;
                }
                let avps = answer(command, &request, &mut sqn);
                header[..4].copy_from_slice(&flags_and_length(1, HEADER_LEN + avps.len()));
                header[4] &= !REQUEST_FLAG;
                stream.write_all(&[&header[..], &avps].concat()).unwrap();
                if command == CAPABILITIES_EXCHANGE {
                    stream.write_all(&watchdog_request()).unwrap();
                }
            }
        });
        Self { ready }
    }

    /// Waits until the S-CSCF answers a watchdog request. That shows that it has taken in our
    /// capabilities, and so will route to us.
    pub(super) fn wait_for_scscf(&self) {
        self.ready.recv_timeout(DEADLINE).expect("the S-CSCF connects to the HSS");
    }
}

fn read_message(stream: &mut TcpStream) -> Option<([u8; HEADER_LEN], Vec<u8>)> {
    let mut header = [0; HEADER_LEN];
    stream.read_exact(&mut header).ok()?;
    let mut avps = vec![0; low_24_bits(&header) as usize - HEADER_LEN];
    stream.read_exact(&mut avps).ok()?;
    Some((header, avps))
}

fn origin() -> Vec<u8> {
    [Avp::OriginHost.holding("localhost"), Avp::OriginRealm.holding(REALM)].concat()
}

fn watchdog_request() -> Vec<u8> {
    let version_and_length = flags_and_length(1, HEADER_LEN + origin().len());
    let command = (u32::from(REQUEST_FLAG) << 24 | DEVICE_WATCHDOG).to_be_bytes();
    let (application, identifiers) = ([0; 4], [1; 8]);
    [&version_and_length[..], &command, &application, &identifiers, &origin()].concat()
}

fn answer(command: u32, request: &[u8], sqn: &mut u64) -> Vec<u8> {
    const SUCCESS: [u8; 4] = 2001_u32.to_be_bytes();
    const ONE: [u8; 4] = 1_u32.to_be_bytes();
    let echo = |avp: Avp| avp.find(request).map(|data| avp.holding(data)).unwrap_or_default();
    let application = Avp::VendorSpecificApplicationId
        .holding([Avp::VendorId.holding(VENDOR_3GPP), Avp::AuthApplicationId.holding(CX)].concat());
    let mut avps = vec![echo(Avp::SessionId), Avp::ResultCode.holding(SUCCESS), origin()];
    if matches!(command, MULTIMEDIA_AUTH | SERVER_ASSIGNMENT) {
        assert_eq!(Avp::UserName.find(request), Some(USER.as_bytes()));
        avps.extend([application.clone(), Avp::AuthSessionState.holding(ONE), echo(Avp::UserName)]);
    }
    match command {
        CAPABILITIES_EXCHANGE => avps.extend([
            Avp::HostIpAddress.holding([0, 1, 127, 0, 0, 1]),
            Avp::VendorId.holding(VENDOR_3GPP),
            Avp::ProductName.holding("hss"),
            Avp::SupportedVendorId.holding(VENDOR_3GPP),
            application,
        ]),
        MULTIMEDIA_AUTH => {
            *sqn += 64;
            avps.extend([
                echo(Avp::PublicIdentity),
                Avp::SipNumberAuthItems.holding(ONE),
                Avp::SipAuthDataItem
                    .holding([Avp::SipItemNumber.holding(ONE), vector(*sqn)].concat()),
            ]);
        }
        SERVER_ASSIGNMENT => avps.push(Avp::UserData.holding(format!(
            "<IMSSubscription><PrivateID>{USER}</PrivateID><ServiceProfile><PublicIdentity>\
             <Identity>sip:{USER}</Identity></PublicIdentity></ServiceProfile></IMSSubscription>"
        ))),
        _ => {}
    }
    avps.concat()
}

/// The AVPs of a new authentication vector.
fn vector(sqn: u64) -> Vec<u8> {
    let arguments =
        ["-3", "-a", "MILENAGE", "-k", K, "-o", OPC, "-f", "8000", "-s", &sqn.to_string()];
    let text = output("osmo-auc-gen", &arguments, b"");
    let value = |name| {
        hex::decode(text.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim()).unwrap()
    };
    [
        Avp::SipAuthenticationScheme.holding("Digest-AKAv1-MD5"),
        Avp::SipAuthenticate.holding([value("RAND:"), value("AUTN:")].concat()),
        Avp::SipAuthorization.holding(value("RES:")),
        Avp::ConfidentialityKey.holding(value("CK:")),
        Avp::IntegrityKey.holding(value("IK:")),
    ]
    .concat()
}
