//! Decompresses a capture that begins as gzip (RFC 1952), and names the formats that are not read.

use std::io::{self, Chain, Cursor, Read, Take};

use flate2::read::MultiGzDecoder;

const MAGIC: &[u8] = &[0x1f, 0x8b];
/// Up to this size, a capture may be compressed by any ratio.
const FREE_LEN: u64 = 256 << 20;
/// Real captures stay far below this ratio, and a file made to waste time reaches twice as much.
const MAX_RATIO: u64 = 500;

/// The bytes that were read to tell the format, and then the rest.
type Rejoined<R> = Chain<Cursor<Vec<u8>>, R>;

pub(super) enum Source<R> {
    Plain(Rejoined<R>),
    /// The `Take` has no limit to speak of; it counts the compressed bytes.
    Gzip {
        decoder: Box<MultiGzDecoder<Take<Rejoined<R>>>>,
        produced: u64,
    },
    Unreadable(String),
}

impl<R: Read> Source<R> {
    pub(super) fn new(mut source: R) -> Self {
        let mut start = Vec::new();
        if let Err(error) = source.by_ref().take(MAGIC.len() as u64).read_to_end(&mut start) {
            return Self::Unreadable(error.to_string());
        }
        let is_gzip = start == MAGIC;
        let whole = Cursor::new(start).chain(source);
        if is_gzip {
            Self::Gzip { decoder: Box::new(MultiGzDecoder::new(whole.take(u64::MAX))), produced: 0 }
        } else {
            Self::Plain(whole)
        }
    }
}

impl<R: Read> Read for Source<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(source) => source.read(buffer),
            Self::Unreadable(cause) => Err(io::Error::other(cause.clone())),
            Self::Gzip { decoder, produced } => {
                let consumed = u64::MAX - decoder.get_ref().limit();
                if *produced > FREE_LEN.max(consumed.saturating_mul(MAX_RATIO)) {
                    return Err(io::Error::other(format!(
                        "the gzip data expands over {MAX_RATIO} times, which is the limit beyond \
                         256 MiB; if it is a real capture, pipe it through zcat"
                    )));
                }
                let length = decoder.read(buffer).map_err(|error| {
                    io::Error::new(
                        error.kind(),
                        format!("the gzip data is cut or damaged ({error})"),
                    )
                })?;
                *produced += length as u64;
                Ok(length)
            }
        }
    }
}

/// What to say of a file that begins with these four bytes, if it is compressed or an archive.
pub(super) fn other_format(start: &[u8]) -> Option<String> {
    let (format, command) = match start {
        [0x28, 0xb5, 0x2f, 0xfd] => ("compressed with zstd", "zstd -dc"),
        [0x04, 0x22, 0x4d, 0x18] | [0x02, 0x21, 0x4c, 0x18] => ("compressed with lz4", "lz4 -dc"),
        [0xfd, b'7', b'z', b'X'] => ("compressed with xz", "xz -dc"),
        [b'B', b'Z', b'h', _] => ("compressed with bzip2", "bzip2 -dc"),
        [b'P', b'K', 3, 4] => ("a zip archive", "unzip -p"),
        [b'7', b'z', 0xbc, 0xaf] => ("a 7z archive", "7z e -so"),
        [0x1f, 0x8b, ..] => ("compressed with gzip twice", "zcat"),
        _ => return None,
    };
    Some(format!("this file is {format}; unpack it, as in `{command} FILE | ecall-sim judge -`"))
}
