//! The tables file: words and decimal numbers between white space, with comments from `#`.

use core::fmt;
use core::iter::Peekable;

use super::{Cause, Table, Tables, TablesError};
use crate::{BitOrder, Direction};

pub(super) const MAGIC: &str = "ecall-inband-tables";
const END: &str = "end";
const MAX_BYTES: usize = 256 << 10;

/// An optional line, and its two values.
struct Setting<T> {
    key: &'static str,
    choices: [(&'static str, T); 2],
}

const BIT_ORDER: Setting<BitOrder> = Setting {
    key: "bit-order",
    choices: [("msb-first", BitOrder::MsbFirst), ("lsb-first", BitOrder::LsbFirst)],
};
const DIRECTION: Setting<Direction> = Setting {
    key: "interleaver-direction",
    choices: [("gather", Direction::Gather), ("scatter", Direction::Scatter)],
};

impl<T: Copy + PartialEq> Setting<T> {
    fn read(&self, word: Option<&str>, value: &mut Option<T>) -> Result<(), Cause> {
        let [(first, _), (second, _)] = self.choices;
        let choice = self.choices.iter().find(|(name, _)| Some(*name) == word);
        let &(_, choice) = choice.ok_or(Cause::Choice(self.key, first, second))?;
        value.replace(choice).map_or(Ok(()), |_| Err(Cause::Twice(self.key)))
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, value: T) -> fmt::Result {
        let [(first, default), (second, _)] = self.choices;
        writeln!(f, "{} {}", self.key, if value == default { first } else { second })
    }
}

struct Words<I: Iterator> {
    rest: Peekable<I>,
    /// The line of the word last taken.
    line: usize,
}

impl<'a, I: Iterator<Item = (usize, &'a str)>> Words<I> {
    fn next_if(&mut self, wanted: impl Fn(&str) -> bool) -> Option<&'a str> {
        let (line, word) = self.rest.next_if(|(_, word)| wanted(word))?;
        self.line = line;
        Some(word)
    }

    fn next(&mut self) -> Option<&'a str> {
        self.next_if(|_| true)
    }

    fn keyword(&mut self, keyword: &'static str) -> Result<(), Cause> {
        let word = self.next().ok_or(Cause::CutShort(keyword))?;
        if word == keyword { Ok(()) } else { Err(Cause::Expected(keyword)) }
    }

    fn tables(&mut self) -> Result<Tables, Cause> {
        self.keyword(MAGIC).map_err(|_| Cause::NotTables)?;
        self.keyword("1").map_err(|_| Cause::Version)?;
        let (mut bit_order, mut direction) = (None, None);
        while let Some(key) = self.next_if(|word| word == BIT_ORDER.key || word == DIRECTION.key) {
            if key == BIT_ORDER.key {
                BIT_ORDER.read(self.next(), &mut bit_order)?;
            } else {
                DIRECTION.read(self.next(), &mut direction)?;
            }
        }

        let mut tables = Tables::blank()
            .with_conventions(bit_order.unwrap_or_default(), direction.unwrap_or_default());
        let is_keyword = |word: &str| word == END || Table::all().any(|table| table.name() == word);
        for table in Table::all() {
            self.keyword(table.name())?;
            let mut count = 0;
            while let Some(word) = self.next_if(|word| !is_keyword(word)) {
                tables.set(table, count, word.parse().map_err(|_| Cause::NotANumber(table))?)?;
                count += 1;
            }
            table.check_length(count)?;
        }
        // Without it, a file cut inside its last number would still be read.
        self.keyword(END)?;
        self.next().map_or(Ok(tables), |_| Err(Cause::AfterEnd))
    }
}

impl Tables {
    /// Reads and checks a tables file of at most 256 KiB. See `docs/reference/inband.md`.
    pub fn parse(text: &str) -> Result<Self, TablesError> {
        if text.len() > MAX_BYTES {
            return Err(Cause::TooLarge.into());
        }
        let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines());
        let words = lines.flat_map(|(number, line)| {
            let content = line.split_once('#').map_or(line, |(content, _)| content);
            content.split_whitespace().map(move |word| (number, word))
        });
        let mut words = Words { rest: words.peekable(), line: 1 };
        let tables =
            words.tables().map_err(|cause| TablesError { line: Some(words.line), cause })?;
        tables.check_whole()?;
        Ok(tables)
    }
}

impl fmt::Display for Tables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const PER_LINE: usize = 20;
        writeln!(f, "{MAGIC} 1")?;
        BIT_ORDER.write(f, self.bit_order)?;
        DIRECTION.write(f, self.direction)?;
        for table in Table::all() {
            write!(f, "\n{}", table.name())?;
            for index in 0..table.length() {
                let separator = if index % PER_LINE == 0 { '\n' } else { ' ' };
                write!(f, "{separator}{}", self.get(table, index))?;
            }
            writeln!(f)?;
        }
        writeln!(f, "\n{END}")
    }
}
