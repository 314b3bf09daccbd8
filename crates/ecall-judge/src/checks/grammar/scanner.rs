//! The character classes and smallest rules of RFC 3261 25.1, read from left to right.

/// What a rule found, or else what it expected in the place where it stopped.
pub(super) type Scanned<T = ()> = Result<T, &'static str>;

pub(super) fn require(holds: bool, expected: &'static str) -> Scanned {
    if holds { Ok(()) } else { Err(expected) }
}

/// A set of bytes.
pub(super) struct Class([bool; 256]);

impl Class {
    /// Letters, digits and these marks.
    pub(super) const fn alphanumeric_and(marks: &[u8]) -> Self {
        let mut members = [false; 256];
        let mut index = 0;
        while index < members.len() {
            members[index] = (index as u8).is_ascii_alphanumeric();
            index += 1;
        }
        index = 0;
        while index < marks.len() {
            members[marks[index] as usize] = true;
            index += 1;
        }
        Self(members)
    }

    pub(super) fn has(&self, byte: u8) -> bool {
        self.0[usize::from(byte)]
    }

    /// Whether `text` is one or more of these bytes.
    pub(super) fn spells(&self, text: &[u8]) -> bool {
        !text.is_empty() && text.iter().all(|byte| self.has(*byte))
    }

    /// The same, where `%` must start an escape, which stands for any byte.
    pub(super) fn spells_escaped(&self, text: &[u8]) -> bool {
        let escape = |at: usize| {
            text.get(at + 1..at + 3).is_some_and(|pair| pair.iter().all(u8::is_ascii_hexdigit))
        };
        let fits = |(at, byte): (usize, &u8)| self.has(*byte) || *byte == b'%' && escape(at);
        !text.is_empty() && text.iter().enumerate().all(fits)
    }
}

pub(super) static TOKEN: Class = Class::alphanumeric_and(b"-.!%*_+`'~");
/// RFC 2045 5.1 allows more in a token than SIP does.
static MIME_TOKEN: Class = Class::alphanumeric_and(b"-.!%*_+`'~#$&^{|}");

/// The text before and after the first `separator`.
pub(super) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|byte| *byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

/// The value of one or more digits. It stops growing at the largest `u64`.
pub(super) fn number(digits: &[u8]) -> Option<u64> {
    let add = |sum: u64, digit: &u8| {
        digit.is_ascii_digit().then(|| sum.saturating_mul(10).saturating_add((digit - b'0').into()))
    };
    digits.iter().try_fold(0, add).filter(|_| !digits.is_empty())
}

/// What is left of a header's value. A line break in it is a fold, and so is white space.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    pub(super) rest: &'a [u8],
    /// The headers of a body part have MIME's tokens, and comments wherever space may stand.
    is_mime: bool,
}

impl<'a> Scanner<'a> {
    pub(super) fn sip(value: &'a [u8]) -> Self {
        Self { rest: value.trim_ascii(), is_mime: false }
    }

    pub(super) fn mime(value: &'a [u8]) -> Self {
        let mut scanner = Self { rest: value, is_mime: true };
        scanner.space();
        scanner
    }

    pub(super) fn peek(&self) -> Option<u8> {
        self.rest.first().copied()
    }

    pub(super) fn take_while(&mut self, fits: impl Fn(u8) -> bool) -> &'a [u8] {
        let length = self.rest.iter().position(|byte| !fits(*byte)).unwrap_or(self.rest.len());
        let taken;
        (taken, self.rest) = self.rest.split_at(length);
        taken
    }

    pub(super) fn byte(&mut self, wanted: u8) -> bool {
        let found = self.peek() == Some(wanted);
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    /// Skips white space, and says whether there was any.
    pub(super) fn space(&mut self) -> bool {
        let before = self.rest.len();
        loop {
            self.take_while(|byte| matches!(byte, b' ' | b'\t' | b'\r' | b'\n'));
            if !(self.is_mime && self.comment()) {
                return self.rest.len() < before;
            }
        }
    }

    fn comment(&mut self) -> bool {
        let (mut depth, mut escaped) = (0_usize, false);
        for (at, byte) in self.rest.iter().enumerate() {
            match byte {
                _ if escaped => escaped = false,
                b'(' => depth += 1,
                _ if depth == 0 => break,
                b'\\' => escaped = true,
                b')' if depth == 1 => {
                    self.rest = &self.rest[at + 1..];
                    return true;
                }
                b')' => depth -= 1,
                _ => {}
            }
        }
        false
    }

    /// A separator with the white space around it, such as SEMI or SLASH.
    pub(super) fn mark(&mut self, wanted: u8) -> bool {
        let mut ahead = *self;
        ahead.space();
        let found = ahead.byte(wanted);
        if found {
            ahead.space();
            *self = ahead;
        }
        found
    }

    pub(super) fn token(&mut self) -> Scanned<&'a [u8]> {
        let class = if self.is_mime { &MIME_TOKEN } else { &TOKEN };
        let token = self.take_while(|byte| class.has(byte));
        require(!token.is_empty(), "a token").map(|()| token)
    }

    pub(super) fn number(&mut self, most: u64, expected: &'static str) -> Scanned<u64> {
        let digits = self.take_while(|byte| byte.is_ascii_digit());
        number(digits).filter(|value| *value <= most).ok_or(expected)
    }

    /// A quoted string, with its quotes.
    pub(super) fn quoted(&mut self) -> Scanned<&'a [u8]> {
        require(self.peek() == Some(b'"'), "a quoted string")?;
        let mut escaped = false;
        for (at, &byte) in self.rest.iter().enumerate().skip(1) {
            match byte {
                b'\r' | b'\n' | 0x80.. if escaped => return Err("an ASCII character after \\"),
                _ if escaped => escaped = false,
                b'\\' => escaped = true,
                b'"' => {
                    let quoted;
                    (quoted, self.rest) = self.rest.split_at(at + 1);
                    return require(str::from_utf8(quoted).is_ok(), "UTF-8").map(|()| quoted);
                }
                _ => require(!is_control(byte), "no control character")?,
            }
        }
        Err("a closing quote")
    }

    pub(super) fn end(&mut self) -> Scanned {
        self.space();
        require(self.rest.is_empty(), "a separator or the end of the value")
    }
}

/// Whether a byte is a control character other than white space.
pub(super) fn is_control(byte: u8) -> bool {
    byte.is_ascii_control() && !matches!(byte, b'\t' | b'\r' | b'\n')
}
