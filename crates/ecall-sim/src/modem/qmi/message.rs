//! QMI's framing, as the module reads and writes it. Numbers are little-endian.

/// The services, by their numbers.
pub(super) const CTL: u8 = 0x00;
pub(super) const WDS: u8 = 0x01;
pub(super) const DMS: u8 = 0x02;
pub(super) const NAS: u8 = 0x03;
pub(super) const VOICE: u8 = 0x09;
pub(super) const UIM: u8 = 0x0B;
pub(super) const LOC: u8 = 0x10;
pub(super) const IMS: u8 = 0x12;
pub(super) const WDA: u8 = 0x1A;
pub(super) const IMSA: u8 = 0x21;

const MARKER: u8 = 0x01;
const FROM_HOST: u8 = 0x00;
const FROM_MODULE: u8 = 0x80;
const RESULT: u8 = 0x02;

/// In bytes, with the marker. A longer request is taken for noise.
const MAX_REQUEST: usize = 4096;
/// The bytes before the TLVs. CTL has one fewer, since its transaction is a single byte.
const HEADER: usize = 13;

/// A request that the virtual module has received.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QmiRequest {
    /// The service's number.
    pub service: u8,
    /// The client, which is 0 for CTL.
    pub client: u8,
    /// The transaction.
    pub transaction: u16,
    /// The message's number within the service.
    pub message: u16,
    /// Each TLV's type and value, in the order sent.
    pub tlvs: Vec<(u8, Vec<u8>)>,
    /// Whether the last TLV runs past the end of the message.
    pub is_malformed: bool,
}

impl QmiRequest {
    /// The value of the first TLV of this type.
    pub fn tlv(&self, id: u8) -> Option<&[u8]> {
        self.tlvs.iter().find(|tlv| tlv.0 == id).map(|tlv| &tlv.1[..])
    }

    pub(super) fn required(&self, id: u8) -> Result<&[u8], Error> {
        self.tlv(id).ok_or(Error::MissingArgument)
    }

    /// An optional TLV of a fixed size.
    pub(super) fn optional<const N: usize>(&self, id: u8) -> Result<Option<[u8; N]>, Error> {
        self.tlv(id).map(|value| value.try_into().map_err(|_| Error::Malformed)).transpose()
    }

    /// A mandatory TLV of a fixed size.
    pub(super) fn fixed<const N: usize>(&self, id: u8) -> Result<[u8; N], Error> {
        self.optional(id)?.ok_or(Error::MissingArgument)
    }

    pub(super) fn byte(&self, id: u8) -> Result<Option<u8>, Error> {
        Ok(self.optional(id)?.map(u8::from_le_bytes))
    }

    pub(super) fn flag(&self, id: u8) -> Result<Option<bool>, Error> {
        Ok(self.byte(id)?.map(|value| value != 0))
    }

    /// Takes the first whole request out of `input`, and drops any noise before it.
    pub(in crate::modem) fn take(input: &mut Vec<u8>) -> Option<Self> {
        let mut start = 0;
        let request = loop {
            match cut(&input[start..]) {
                Cut::Noise => start += 1,
                Cut::Incomplete => break None,
                Cut::Whole(request, size) => {
                    start += size;
                    break Some(request);
                }
            }
        };
        input.drain(..start);
        request
    }

    /// The frame that answers this request.
    pub(super) fn response(&self, reply: Reply) -> Vec<u8> {
        let (status, error, tlvs) = match reply {
            Ok(tlvs) => (0, 0, tlvs),
            Err(Refusal { error, tlvs }) => (1, error, tlvs),
        };
        let mut all = Tlvs::new().with(RESULT, [status, error].map(u16::to_le_bytes).concat());
        all.0.extend(tlvs.0);
        let kind = if self.service == CTL { 1 } else { 2 };
        frame([self.service, self.client, kind], self.transaction, self.message, &all)
    }
}

enum Cut {
    Whole(QmiRequest, usize),
    Incomplete,
    Noise,
}

/// What `input` begins with. A frame is known by its marker, its sender, and two lengths that agree.
fn cut(input: &[u8]) -> Cut {
    let (length, service, client, rest) = match *input {
        [MARKER, low, high, FROM_HOST, service, client, 0, ref rest @ ..] => {
            (u16::from_le_bytes([low, high]), service, client, rest)
        }
        [MARKER, ..] if input.len() < 7 => return Cut::Incomplete,
        [] => return Cut::Incomplete,
        _ => return Cut::Noise,
    };
    let (transaction, [m0, m1, l0, l1], rest) = match (service, rest) {
        (CTL, &[id, a, b, c, d, ref rest @ ..]) => (id.into(), [a, b, c, d], rest),
        (1.., &[low, high, a, b, c, d, ref rest @ ..]) => {
            (u16::from_le_bytes([low, high]), [a, b, c, d], rest)
        }
        _ => return Cut::Incomplete,
    };
    let tlv_length = usize::from(u16::from_le_bytes([l0, l1]));
    let size = 1 + usize::from(length);
    if size > MAX_REQUEST || size != HEADER - usize::from(service == CTL) + tlv_length {
        return Cut::Noise;
    }
    let Some(mut rest) = rest.get(..tlv_length) else { return Cut::Incomplete };
    let mut tlvs = Vec::new();
    while let [id, ref after_id @ ..] = *rest
        && let Ok((value, after)) = split_n16(after_id)
    {
        tlvs.push((id, value.to_vec()));
        rest = after;
    }
    let message = u16::from_le_bytes([m0, m1]);
    let is_malformed = !rest.is_empty();
    Cut::Whole(QmiRequest { service, client, transaction, message, tlvs, is_malformed }, size)
}

pub(super) fn indication(service: u8, client: u8, message: u16, tlvs: &Tlvs) -> Vec<u8> {
    frame([service, client, if service == CTL { 2 } else { 4 }], 0, message, tlvs)
}

fn frame(address: [u8; 3], transaction: u16, message: u16, tlvs: &Tlvs) -> Vec<u8> {
    let transaction = transaction.to_le_bytes();
    let transaction = &transaction[..if address[0] == CTL { 1 } else { 2 }];
    let body = [&[FROM_MODULE], &address[..], transaction, &message.to_le_bytes(), &n16(&tlvs.0)];
    let body = body.concat();
    [&[MARKER], &((body.len() + 2) as u16).to_le_bytes()[..], &body].concat()
}

/// The TLVs of a response or an indication.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Tlvs(Vec<u8>);

impl Tlvs {
    pub(super) fn new() -> Self {
        Self::default()
    }

    pub(super) fn with(mut self, id: u8, value: impl AsRef<[u8]>) -> Self {
        self.0.push(id);
        self.0.extend(n16(value.as_ref()));
        self
    }

    pub(super) fn with_if(self, is_wanted: bool, id: u8, value: impl AsRef<[u8]>) -> Self {
        if is_wanted { self.with(id, value) } else { self }
    }
}

/// Bytes led by their count in one byte. More than 255 are cut.
pub(super) fn n8(bytes: &[u8]) -> Vec<u8> {
    let bytes = &bytes[..bytes.len().min(255)];
    [&[bytes.len() as u8], bytes].concat()
}

/// Bytes led by their count in two bytes.
pub(super) fn n16(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_le_bytes(), bytes].concat()
}

/// Items led by their count in one byte. More than 255 are cut.
pub(super) fn list(items: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    items.into_iter().take(255).fold(vec![0], |mut bytes, item| {
        bytes[0] += 1;
        bytes.extend(item.as_ref());
        bytes
    })
}

/// The bytes after a count of one byte, which must be all that is left.
pub(super) fn whole_n8(value: &[u8]) -> Result<&[u8], Error> {
    match value {
        [count, bytes @ ..] if bytes.len() == usize::from(*count) => Ok(bytes),
        _ => Err(Error::Malformed),
    }
}

/// The bytes after a count of two bytes, which must be all that is left.
pub(super) fn whole_n16(value: &[u8]) -> Result<&[u8], Error> {
    match split_n16(value)? {
        (bytes, []) => Ok(bytes),
        _ => Err(Error::Malformed),
    }
}

fn split_n16(value: &[u8]) -> Result<(&[u8], &[u8]), Error> {
    let (count, rest) = value.split_first_chunk().ok_or(Error::Malformed)?;
    rest.split_at_checked(u16::from_le_bytes(*count).into()).ok_or(Error::Malformed)
}

pub(super) type Reply = Result<Tlvs, Refusal>;

/// A response that reports failure, with any TLVs that say more.
pub(super) struct Refusal {
    pub(super) error: u16,
    pub(super) tlvs: Tlvs,
}

/// The errors of the result TLV.
#[derive(Clone, Copy, Debug)]
pub(super) enum Error {
    Malformed = 1,
    Internal = 3,
    Aborted = 4,
    ClientIdsExhausted = 5,
    InvalidClientId = 7,
    InvalidHandle = 9,
    InvalidProfile = 10,
    NoNetworkFound = 13,
    CallFailed = 14,
    OutOfCall = 15,
    MissingArgument = 17,
    ArgumentTooLong = 19,
    InvalidTransactionId = 22,
    NoEffect = 26,
    NoFreeProfile = 27,
    InvalidPdpType = 28,
    InvalidProfileType = 30,
    InvalidServiceType = 31,
    UimUninitialized = 37,
    InvalidId = 41,
    InvalidArgument = 48,
    InvalidTransition = 60,
    InsufficientResources = 68,
    InvalidOperation = 70,
    UnknownMessage = 71,
    InformationUnavailable = 74,
    FileNotFound = 80,
    ExtendedInternal = 81,
    AccessDenied = 82,
    IncompatibleState = 90,
    NotSupported = 94,
}

impl Error {
    pub(super) fn with(self, tlvs: Tlvs) -> Refusal {
        Refusal { error: self as u16, tlvs }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        error.with(Tlvs::new())
    }
}
