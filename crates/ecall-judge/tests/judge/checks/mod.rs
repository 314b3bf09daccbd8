//! The checks, against transcripts written from the tables.

mod calls;
mod courses;
mod flows;
mod grammar;
mod meaning;
mod mutations;
mod rewriting;
mod script;
mod spoiling;
mod strays;
