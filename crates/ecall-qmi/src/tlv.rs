//! Reading and writing a message's content: a row of TLVs, whose numbers are little-endian.

use std::fmt;

use zeroize::Zeroizing;

use crate::error::{Error, ErrorCode, Malformed};

/// The TLV of every response that says whether the request succeeded.
const RESULT: u8 = 0x02;

/// The TLVs of a message. Unknown ones are skipped, and of two with one type the first counts.
#[derive(Clone, Copy)]
pub struct Tlvs<'a>(pub(crate) &'a [u8]);

impl<'a> Tlvs<'a> {
    /// The TLV of this type, if there is one.
    pub fn get(self, tag: u8) -> Option<Reader<'a>> {
        self.iter().find(|tlv| tlv.tag == tag)
    }

    /// A TLV that the message must have.
    pub fn require(self, tag: u8) -> Result<Reader<'a>, Malformed> {
        self.get(tag).ok_or(Malformed::Missing(tag))
    }

    /// Reads an optional TLV with `read`. One that cannot be read counts as absent, so that it does
    /// not cost the rest of the message.
    pub fn optional<T>(
        self,
        tag: u8,
        read: impl FnOnce(&mut Reader<'a>) -> Result<T, Malformed>,
    ) -> Option<T> {
        read(&mut self.get(tag)?).ok()
    }

    /// Whether a response says that its request succeeded.
    pub fn result(self) -> Result<(), Error> {
        let mut result = self.require(RESULT)?;
        match (result.u16()?, result.u16()?) {
            (0, _) => Ok(()),
            (_, code) => Err(Error::Refused(ErrorCode(code))),
        }
    }

    /// Whether the last TLV ends exactly where the message does.
    pub(crate) fn is_whole(self) -> bool {
        let length: usize = self.iter().map(|tlv| 3 + tlv.rest.len()).sum();
        length == self.0.len()
    }

    fn iter(self) -> impl Iterator<Item = Reader<'a>> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let (&[tag, low, high], after) = rest.split_first_chunk()?;
            let (value, after) = after.split_at_checked(u16::from_le_bytes([low, high]).into())?;
            rest = after;
            Some(Reader { tag, rest: value })
        })
    }
}

/// Shows each TLV's type and length. A value may be a key or an identity, so none is shown.
impl fmt::Debug for Tlvs<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// Reads the fields of one TLV in order. Bytes after the last field read are ignored, since newer
/// firmware may add fields.
#[derive(Clone)]
pub struct Reader<'a> {
    tag: u8,
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    /// The next byte.
    pub fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_le_bytes)
    }

    /// The next byte, as a flag that is set unless it is 0.
    pub fn bool(&mut self) -> Result<bool, Malformed> {
        Ok(self.u8()? != 0)
    }

    /// The next 16-bit number.
    pub fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_le_bytes)
    }

    /// The next 32-bit number.
    pub fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_le_bytes)
    }

    /// The next 64-bit number.
    pub fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_le_bytes)
    }

    /// The next `N` bytes.
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (array, rest) = self.rest.split_first_chunk().ok_or(self.short())?;
        self.rest = rest;
        Ok(*array)
    }

    /// The next `length` bytes.
    pub fn bytes(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        let (bytes, rest) = self.rest.split_at_checked(length).ok_or(self.short())?;
        self.rest = rest;
        Ok(bytes)
    }

    /// Bytes that are led by an 8-bit count.
    pub fn bytes8(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.u8()?;
        self.bytes(length.into())
    }

    /// Bytes that are led by a 16-bit count.
    pub fn bytes16(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.u16()?;
        self.bytes(length.into())
    }

    /// A list that is led by an 8-bit count, each item of which `read` takes.
    pub fn list8<T>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Vec<T>, Malformed> {
        (0..self.u8()?).map(|_| read(self)).collect()
    }

    /// All that is left of the TLV.
    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.rest)
    }

    /// All that is left of the TLV as text, up to the terminator that some firmware adds.
    pub fn text(&mut self) -> Result<&'a str, Malformed> {
        let text = self.rest().split(|&byte| byte == 0).next();
        str::from_utf8(text.unwrap_or_default()).map_err(|_| self.invalid())
    }

    /// The error for a field of this TLV whose value is impossible.
    pub fn invalid(&self) -> Malformed {
        Malformed::Invalid(self.tag)
    }

    fn short(&self) -> Malformed {
        Malformed::Short(self.tag)
    }
}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#04x}:{}", self.tag, self.rest.len())
    }
}

/// Writes TLVs. [`Writer::tlv`] begins one, and the other methods add fields to it.
///
/// A length that does not fit its field is reported when the message is made, as
/// [`Error::TooLong`].
#[derive(Default, Clone)]
pub struct Writer {
    bytes: Zeroizing<Vec<u8>>,
    /// Where the value of the last TLV begins.
    value_start: Option<usize>,
    overflowed: bool,
}

impl Writer {
    /// No TLVs yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Begins a TLV of this type.
    pub fn tlv(mut self, tag: u8) -> Self {
        self.bytes.extend([tag, 0, 0]);
        self.value_start = Some(self.bytes.len());
        self
    }

    /// Adds a byte.
    pub fn u8(self, value: u8) -> Self {
        self.bytes(&[value])
    }

    /// Adds a 16-bit number.
    pub fn u16(self, value: u16) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    /// Adds a 32-bit number.
    pub fn u32(self, value: u32) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    /// Adds a 64-bit number.
    pub fn u64(self, value: u64) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    /// Adds bytes with no count, as for a string that fills its TLV.
    pub fn bytes(mut self, value: &[u8]) -> Self {
        self.bytes.extend_from_slice(value);
        if let Some(start) = self.value_start {
            let length = u16::try_from(self.bytes.len() - start);
            self.overflowed |= length.is_err();
            self.bytes[start - 2..start].copy_from_slice(&length.unwrap_or(0).to_le_bytes());
        }
        self
    }

    /// Adds bytes that are led by an 8-bit count.
    pub fn bytes8(mut self, value: &[u8]) -> Self {
        let count = u8::try_from(value.len());
        self.overflowed |= count.is_err();
        self.u8(count.unwrap_or(0)).bytes(value)
    }

    /// Adds bytes that are led by a 16-bit count.
    pub fn bytes16(self, value: &[u8]) -> Self {
        // More bytes than this count can say also overflow the TLV's length.
        self.u16(value.len().try_into().unwrap_or(0)).bytes(value)
    }

    pub(crate) fn finish(&self) -> Result<&[u8], Error> {
        if self.overflowed {
            return Err(Error::TooLong);
        }
        Ok(&self.bytes)
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Tlvs(&self.bytes).fmt(f)
    }
}
