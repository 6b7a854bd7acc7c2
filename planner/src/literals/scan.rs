//! Finds the strings and numbers in the arguments of fields.
//!
//! This runs for every request with a new literal, and takes a tenth of the time that apollo-parser's lexer would. It
//! checks nothing: all of the text but the literals goes on to the parser.

use std::ops::Range;

use super::pinned::PinnedArguments;

const BLOCK_QUOTE: &[u8] = b"\"\"\"";

/// Gives the place of each such literal. It leaves out those of pinned arguments, directives and variable definitions.
pub(super) struct Scanner<'a> {
    text: &'a str,
    pinned: &'a PinnedArguments,
    at: usize,
    /// How many selection sets, lists and input objects are open.
    depth: usize,
    parentheses: usize,
    /// The last name, unless that is a directive's.
    name: Option<&'a str>,
    follows_at_sign: bool,
    /// Inside a field's arguments: its name, and the depth of the field.
    field: Option<(&'a str, usize)>,
    /// Whether the scanner is inside an argument whose literals it gives.
    is_wanted: bool,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a str, pinned: &'a PinnedArguments) -> Self {
        Self {
            text,
            pinned,
            at: 0,
            depth: 0,
            parentheses: 0,
            name: None,
            follows_at_sign: false,
            field: None,
            is_wanted: false,
        }
    }

    fn rest(&self) -> &'a [u8] {
        self.text.as_bytes().get(self.at..).unwrap_or_default()
    }

    fn skip_while(&mut self, belongs: impl Fn(u8) -> bool) {
        let rest = self.rest().iter();
        self.at += rest.take_while(|byte| belongs(**byte)).count();
    }

    /// Moves past a string, whose first quote has been read. One that is never closed ends with the text.
    fn skip_string(&mut self) {
        let is_block = self.rest().starts_with(&BLOCK_QUOTE[1..]);
        let quote = if is_block { BLOCK_QUOTE } else { b"\"" };
        self.at += quote.len() - 1;
        while let rest @ [first, after @ ..] = self.rest() {
            if rest.starts_with(quote) {
                self.at += quote.len();
                return;
            }
            // A block string has only one escape, for its own quotes.
            let is_escape = *first == b'\\' && (!is_block || after.starts_with(quote));
            self.at += 1 + if is_escape { quote.len() } else { 0 };
        }
        self.at = self.text.len();
    }

    fn punctuator(&mut self, byte: u8) {
        match byte {
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            b'@' => self.follows_at_sign = true,
            b'(' => {
                // Outside any selection set, parentheses hold variable definitions.
                if self.parentheses == 0 && self.depth > 0 {
                    self.field = self.name.map(|name| (name, self.depth));
                }
                self.parentheses += 1;
            }
            b')' => {
                self.parentheses = self.parentheses.saturating_sub(1);
                (self.field, self.is_wanted) = (None, false);
            }
            b':' => {
                // At any greater depth, the name is that of an input field.
                if let Some(((field, depth), argument)) = self.field.zip(self.name)
                    && depth == self.depth
                {
                    self.is_wanted = !self.pinned.contains(field, argument);
                }
            }
            _ => {}
        }
    }
}

impl Iterator for Scanner<'_> {
    type Item = Range<usize>;

    fn next(&mut self) -> Option<Range<usize>> {
        loop {
            let (start, byte) = (self.at, *self.rest().first()?);
            self.at += 1;
            match byte {
                b'"' => self.skip_string(),
                b'-' | b'0'..=b'9' => {
                    self.skip_while(|byte| is_in_name(byte) || matches!(byte, b'.' | b'+' | b'-'));
                }
                b'#' => self.skip_while(|byte| !matches!(byte, b'\n' | b'\r')),
                _ if is_in_name(byte) => {
                    self.skip_while(is_in_name);
                    let is_directive = std::mem::take(&mut self.follows_at_sign);
                    self.name = (!is_directive).then(|| &self.text[start..self.at]);
                }
                _ => self.punctuator(byte),
            }
            if self.is_wanted && matches!(byte, b'"' | b'-' | b'0'..=b'9') {
                return Some(start..self.at);
            }
        }
    }
}

pub(super) fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}
