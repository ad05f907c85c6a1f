//! The program.

mod app;
mod command;
mod http;
mod lab;
mod terminal;

fn main() {}
