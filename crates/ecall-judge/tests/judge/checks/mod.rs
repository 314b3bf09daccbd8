//! The checks, against transcripts written from the tables.

mod calls;
mod flows;
mod meaning;
mod mutations;
mod script;
