//! The frames of a pcap or pcapng stream, one record in memory at a time.

use std::io::{BufReader, Read};
use std::time::Duration;

use pcap_parser::{Block, parse_block_be, parse_block_le, parse_pcap_header};

use super::{gzip, link};

/// The longest record. Capture tools stop at 256 KiB a frame.
const MAX_RECORD_LEN: usize = 4 << 20;
/// A pcapng block's type, and its length twice.
const MIN_BLOCK_LEN: usize = 12;
/// The most interfaces in one section.
const MAX_INTERFACES: usize = 4096;

const SECTION: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const BIG_ENDIAN: [u8; 4] = [0x1a, 0x2b, 0x3c, 0x4d];
/// The block that held a packet before the enhanced one.
const OBSOLETE_PACKET: u32 = 2;
/// Blocks with no packet that Wireshark numbers as frames: a journal entry, the events of Sysdig,
/// and custom blocks.
const NUMBERED_BLOCKS: [u32; 6] = [9, 0x204, 0x216, 0x221, 0xbad, 0x4000_0bad];
const FOREIGN: &str = "this is neither pcap nor pcapng";
const DAMAGED: &str = "the record there is damaged";

/// What one interface saw at one time.
pub(super) struct Frame<'a> {
    pub(super) time: Duration,
    pub(super) interface: u32,
    pub(super) link: u16,
    pub(super) bytes: &'a [u8],
    /// Whether it was longer on the wire.
    pub(super) is_cut: bool,
}

/// Why the record at `offset` could not be read.
pub(super) struct Fault {
    pub(super) offset: u64,
    pub(super) cause: String,
}

#[derive(Clone, Copy)]
enum Format {
    Unread,
    Pcap { header_len: usize, interface: Interface },
    Pcapng,
}

#[derive(Clone, Copy)]
struct Interface {
    link: u16,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn time(self, ticks: u64) -> Duration {
        let per_second = self.ticks_per_second;
        let nanos = u128::from(ticks % per_second) * 1_000_000_000 / u128::from(per_second);
        // Held to what pcap can say, so that no sum of times overflows.
        let seconds = (ticks / per_second).saturating_add_signed(self.offset_seconds);
        Duration::new(seconds.min(u32::MAX.into()), nanos as u32)
    }
}

/// Where a frame lies in its record.
struct Place {
    interface: u32,
    link: u16,
    start: usize,
    captured: usize,
    original: u32,
}

pub(super) struct Frames<R> {
    source: BufReader<R>,
    record: Vec<u8>,
    /// Where `record` begins in the stream.
    offset: u64,
    format: Format,
    is_big_endian: bool,
    interfaces: Vec<Interface>,
    /// That of the last frame which had one.
    time: Duration,
}

impl<R: Read> Frames<R> {
    pub(super) fn new(source: R) -> Self {
        Self {
            source: BufReader::with_capacity(64 << 10, source),
            record: Vec::new(),
            offset: 0,
            format: Format::Unread,
            is_big_endian: false,
            interfaces: Vec::new(),
            time: Duration::ZERO,
        }
    }

    pub(super) fn next(&mut self) -> Result<Option<Frame<'_>>, Fault> {
        loop {
            self.offset += self.record.len() as u64;
            self.record.clear();
            let place = match self.format {
                Format::Unread => self.read_header(),
                Format::Pcap { header_len, interface } => self.read_record(header_len, interface),
                Format::Pcapng => self.read_block(),
            };
            match place {
                Ok(None) => {}
                Ok(Some(Place { interface, link, start, captured, original })) => {
                    let bytes = self.record.get(start..start + captured).unwrap_or_default();
                    let is_cut = captured < original as usize;
                    return Ok(Some(Frame { time: self.time, interface, link, bytes, is_cut }));
                }
                Err(None) => return Ok(None),
                Err(Some(cause)) => return Err(Fault { offset: self.offset, cause }),
            }
        }
    }

    /// Reads until the record has `length` bytes. An error of `None` is the proper end.
    fn fill(&mut self, length: usize) -> Result<(), Option<String>> {
        if length > MAX_RECORD_LEN {
            return Err(Some(format!("a record claims {length} bytes; the limit is 4 MiB")));
        }
        let missing = length.saturating_sub(self.record.len()) as u64;
        let read = self.source.by_ref().take(missing).read_to_end(&mut self.record);
        read.map_err(|error| error.to_string())?;
        match self.record.len() {
            held if held >= length => Ok(()),
            0 => Err((self.offset == 0).then(|| "the capture is empty".into())),
            _ => Err(Some("the capture ends in the middle of a record".into())),
        }
    }

    /// The 32-bit field at `at`, read first if need be.
    fn word(&mut self, at: usize) -> Result<u32, Option<String>> {
        self.fill(at + 4)?;
        let word = u32::from_le_bytes(std::array::from_fn(|index| self.record[at + index]));
        Ok(if self.is_big_endian { word.swap_bytes() } else { word })
    }

    fn read_header(&mut self) -> Result<Option<Place>, Option<String>> {
        let magic = self.word(0)?;
        if self.record == SECTION {
            self.format = Format::Pcapng;
            return self.read_block();
        }
        if magic >> 16 != 0xa1b2 && magic.swap_bytes() >> 16 != 0xa1b2 {
            return Err(gzip::other_format(&self.record).or_else(|| Some(FOREIGN.into())));
        }
        self.fill(24)?;
        let (_, header) = parse_pcap_header(&self.record).map_err(|_| FOREIGN.to_owned())?;
        let digits = if header.is_nanosecond_precision() { 9 } else { 6 };
        // The upper bits of the link type tell of a frame check sequence.
        let link = header.network.0 as u16;
        let interface = Interface { link, ticks_per_second: 10_u64.pow(digits), offset_seconds: 0 };
        let header_len = if header.is_modified_format() { 24 } else { 16 };
        self.is_big_endian = header.is_bigendian();
        self.format = Format::Pcap { header_len, interface };
        Ok(None)
    }

    fn read_record(
        &mut self,
        start: usize,
        interface: Interface,
    ) -> Result<Option<Place>, Option<String>> {
        let (seconds, ticks) = (u64::from(self.word(0)?), u64::from(self.word(4)?));
        let (captured, original) = (self.word(8)? as usize, self.word(12)?);
        self.fill(start.saturating_add(captured))?;
        self.time = interface.time(seconds * interface.ticks_per_second + ticks);
        Ok(Some(Place { interface: 0, link: interface.link, start, captured, original }))
    }

    fn read_block(&mut self) -> Result<Option<Place>, Option<String>> {
        self.fill(MIN_BLOCK_LEN)?;
        if self.record[..4] == SECTION {
            self.is_big_endian = self.record[8..12] == BIG_ENDIAN;
            self.interfaces.clear();
        }
        let length = self.word(4)? as usize;
        // The parser subtracts the minimum from the length unchecked.
        if length < MIN_BLOCK_LEN {
            return Err(Some(DAMAGED.into()));
        }
        self.fill(length)?;
        match self.word(0)? {
            OBSOLETE_PACKET => return self.read_obsolete_packet(length),
            kind if NUMBERED_BLOCKS.contains(&kind) => {
                let link = link::RAW;
                return Ok(Some(Place { interface: 0, link, start: 0, captured: 0, original: 0 }));
            }
            _ => {}
        }
        let parse = if self.is_big_endian { parse_block_be } else { parse_block_le };
        let (_, block) = parse(&self.record).map_err(|_| DAMAGED.to_owned())?;
        match block {
            Block::InterfaceDescription(block) => {
                if self.interfaces.len() == MAX_INTERFACES {
                    return Err(Some(format!("a section has over {MAX_INTERFACES} interfaces")));
                }
                let base: u64 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
                let ticks_per_second = base.checked_pow((block.if_tsresol & 0x7f).into());
                // The parser reads this option as little-endian in any section.
                let offset = block.if_tsoffset;
                self.interfaces.push(Interface {
                    link: block.linktype.0 as u16,
                    ticks_per_second: ticks_per_second.ok_or_else(|| DAMAGED.to_owned())?,
                    offset_seconds: if self.is_big_endian { offset.swap_bytes() } else { offset },
                });
                Ok(None)
            }
            Block::EnhancedPacket(block) => {
                let interface = self.interface(block.if_id)?;
                self.time =
                    interface.time(u64::from(block.ts_high) << 32 | u64::from(block.ts_low));
                let (captured, original) = (block.caplen as usize, block.origlen);
                let link = interface.link;
                Ok(Some(Place { interface: block.if_id, link, start: 28, captured, original }))
            }
            Block::SimplePacket(block) => {
                let (link, original) = (self.interface(0)?.link, block.origlen);
                let captured = block.data.len().min(original as usize);
                Ok(Some(Place { interface: 0, link, start: 12, captured, original }))
            }
            _ => Ok(None),
        }
    }

    /// As an enhanced packet block, but the interface has only the first half of its word.
    fn read_obsolete_packet(&mut self, length: usize) -> Result<Option<Place>, Option<String>> {
        const START: usize = 28;
        if length < START + 4 {
            return Err(Some(DAMAGED.into()));
        }
        let id = if self.is_big_endian { self.word(8)? >> 16 } else { self.word(8)? & 0xffff };
        let interface = self.interface(id)?;
        self.time = interface.time(u64::from(self.word(12)?) << 32 | u64::from(self.word(16)?));
        let (captured, original) = ((self.word(20)? as usize).min(length - START), self.word(24)?);
        Ok(Some(Place { interface: id, link: interface.link, start: START, captured, original }))
    }

    fn interface(&self, id: u32) -> Result<Interface, String> {
        let interface = self.interfaces.get(id as usize).copied();
        interface.ok_or_else(|| format!("a frame names interface {id}, which is not described"))
    }
}
