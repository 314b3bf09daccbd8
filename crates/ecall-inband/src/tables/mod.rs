//! The three tables that TS 26.267 leaves to the reference code, and their rules.

mod lab;
mod text;

use core::{array, fmt};

use crate::word::{self, CODED_BITS, WORD_BITS, Word};
use crate::{BitOrder, Direction, MSD_BYTES};

pub(crate) const VERSIONS: usize = 8;
const VERSION_BITS: usize = 1380;

/// The scrambling sequence, the turbo interleaver, and the bits of each redundancy version.
///
/// Both ends must have the same. [`Display`](fmt::Display) writes what [`parse`](Self::parse)
/// reads.
#[derive(Clone, PartialEq, Eq)]
pub struct Tables {
    pub(crate) bit_order: BitOrder,
    direction: Direction,
    pub(crate) scrambler: [bool; WORD_BITS],
    interleaver: [u16; WORD_BITS],
    pub(crate) versions: [[u16; VERSION_BITS]; VERSIONS],
}

impl Tables {
    /// Tables from their numbers: 1148 bits, a permutation of 0 to 1147, and eight times 1380
    /// positions from 0 to 3455.
    pub fn from_arrays(
        scrambler: &[u16],
        interleaver: &[u16],
        versions: &[u16],
    ) -> Result<Self, TablesError> {
        let first = [scrambler, interleaver].into_iter();
        let mut rows = versions.chunks(VERSION_BITS);
        let rows = (1..=VERSIONS).map(|number| match number {
            VERSIONS => versions.get((VERSIONS - 1) * VERSION_BITS..).unwrap_or_default(),
            _ => rows.next().unwrap_or_default(),
        });
        let mut tables = Self::blank();
        for (table, values) in Table::all().zip(first.chain(rows)) {
            for (index, &value) in values.iter().enumerate() {
                tables.set(table, index, value.into())?;
            }
            table.check_length(values.len())?;
        }
        tables.check_whole()?;
        Ok(tables)
    }

    /// The same tables, read under these conventions.
    #[must_use]
    pub fn with_conventions(self, bit_order: BitOrder, direction: Direction) -> Self {
        Self { bit_order, direction, ..self }
    }

    /// Whether the numbers are those of [`lab`](Self::lab), which no real PSAP understands.
    pub fn is_lab(&self) -> bool {
        *self == Self::lab().with_conventions(self.bit_order, self.direction)
    }

    /// For each of the two encoders, which bit of the word it takes at each step.
    pub(crate) fn encoder_inputs(&self) -> [[u16; WORD_BITS]; 2] {
        let mut second = self.interleaver;
        if self.direction == Direction::Scatter {
            (0..).zip(self.interleaver).for_each(|(from, to)| second[usize::from(to)] = from);
        }
        [array::from_fn(|step| step as u16), second]
    }

    fn blank() -> Self {
        Self {
            bit_order: BitOrder::default(),
            direction: Direction::default(),
            scrambler: [false; WORD_BITS],
            interleaver: [0; WORD_BITS],
            versions: [[0; VERSION_BITS]; VERSIONS],
        }
    }

    fn get(&self, table: Table, index: usize) -> u16 {
        match table {
            Table::Scrambler => self.scrambler[index].into(),
            Table::Interleaver => self.interleaver[index],
            Table::Version(version) => self.versions[version][index],
        }
    }

    /// Sets the entry that follows those already set.
    fn set(&mut self, table: Table, index: usize, value: u32) -> Result<(), Cause> {
        if index >= table.length() {
            return Err(Cause::TooMany(table));
        }
        let entry = u16::try_from(value).ok().filter(|&entry| entry <= table.largest());
        let entry = entry.ok_or(Cause::OutOfRange(table, value))?;
        match table {
            Table::Scrambler => self.scrambler[index] = entry == 1,
            Table::Interleaver if self.interleaver[..index].contains(&entry) => {
                return Err(Cause::Repeated(entry));
            }
            Table::Interleaver => self.interleaver[index] = entry,
            Table::Version(version) => self.versions[version][index] = entry,
        }
        Ok(())
    }

    /// `msd` with its CRC, scrambled as these tables say.
    pub(crate) fn word(&self, msd: &[u8; MSD_BYTES]) -> Word {
        word::word(self.bit_order, &self.scrambler, msd)
    }

    /// The MSD in `received`, if its CRC holds.
    pub(crate) fn checked_msd(&self, received: &Word) -> Option<[u8; MSD_BYTES]> {
        word::checked_msd(self.bit_order, &self.scrambler, received)
    }

    fn check_whole(&self) -> Result<(), Cause> {
        // With no evidence the decoder finds the word of zeros, which must not pass for an MSD.
        if self.checked_msd(&[false; WORD_BITS]).is_some() {
            return Err(Cause::NoScrambling);
        }
        let mut sent = [false; CODED_BITS];
        self.versions.as_flattened().iter().for_each(|&at| sent[usize::from(at)] = true);
        match sent.iter().filter(|&&sent| sent).count() {
            count @ ..WORD_BITS => Err(Cause::TooFewBits(count)),
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Tables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tables")
            .field("lab", &self.is_lab())
            .field("bit_order", &self.bit_order)
            .field("direction", &self.direction)
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Table {
    Scrambler,
    Interleaver,
    Version(usize),
}

impl Table {
    fn all() -> impl Iterator<Item = Self> {
        [Self::Scrambler, Self::Interleaver].into_iter().chain((0..VERSIONS).map(Self::Version))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Scrambler => "scrambler",
            Self::Interleaver => "interleaver",
            Self::Version(n) => ["rv0", "rv1", "rv2", "rv3", "rv4", "rv5", "rv6", "rv7"][n],
        }
    }

    fn length(self) -> usize {
        match self {
            Self::Scrambler | Self::Interleaver => WORD_BITS,
            Self::Version(_) => VERSION_BITS,
        }
    }

    fn largest(self) -> u16 {
        match self {
            Self::Scrambler => 1,
            Self::Interleaver => WORD_BITS as u16 - 1,
            Self::Version(_) => CODED_BITS as u16 - 1,
        }
    }

    fn check_length(self, count: usize) -> Result<(), Cause> {
        if count < self.length() { Err(Cause::TooFew(self, count)) } else { Ok(()) }
    }
}

/// Why tables were refused. Its text names the cause and, in a file, the line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TablesError {
    line: Option<usize>,
    cause: Cause,
}

impl From<Cause> for TablesError {
    fn from(cause: Cause) -> Self {
        Self { line: None, cause }
    }
}

impl fmt::Display for TablesError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.cause),
            None => self.cause.fmt(f),
        }
    }
}

impl core::error::Error for TablesError {}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Cause {
    #[error("this is not a tables file, which opens with `{} 1`", text::MAGIC)]
    NotTables,
    #[error("the format's version is not 1, the only one that this release reads")]
    Version,
    #[error("the file is larger than 256 KiB")]
    TooLarge,
    #[error("expected `{0}`")]
    Expected(&'static str),
    #[error("the file ends where `{0}` should come")]
    CutShort(&'static str),
    #[error("`{0}` must be `{1}` or `{2}`")]
    Choice(&'static str, &'static str, &'static str),
    #[error("`{0}` is given twice")]
    Twice(&'static str),
    #[error("only comments may follow `end`")]
    AfterEnd,
    #[error("`{}` holds something that is not a number from 0 to {}", .0.name(), .0.largest())]
    NotANumber(Table),
    #[error("`{}` holds {}; its numbers run from 0 to {}", .0.name(), .1, .0.largest())]
    OutOfRange(Table, u32),
    #[error("`{}` has only {} of its {} numbers", .0.name(), .1, .0.length())]
    TooFew(Table, usize),
    #[error("`{}` has more than its {} numbers", .0.name(), .0.length())]
    TooMany(Table),
    #[error("`interleaver` holds {0} twice; it must hold each of 0 to 1147 once")]
    Repeated(u16),
    #[error("with this `scrambler`, silence would pass for an MSD")]
    NoScrambling,
    #[error("the versions send only {0} different bits, and an MSD needs 1148")]
    TooFewBits(usize),
}
