//! The checks, against transcripts written from the tables.

mod calls;
mod flows;
mod mutations;
mod script;
