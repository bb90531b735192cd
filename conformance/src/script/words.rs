//! The words of a line, quoted as in a shell.

use fsref_spec::Invalid;

/// The characters that are special to a shell, and so may follow a backslash.
const SPECIAL: &str = " \t\\'\"#$&;|<>()[]{}*?!~`";

pub fn split(line: &str) -> Result<Vec<String>, Invalid> {
    ensure_no_stray_backslash(line)?;
    shell_words::split(line).map_err(|why| Invalid::new(why.to_string()))
}

pub fn join(words: &[String]) -> String {
    let is_plain = |word: &str| {
        !word.is_empty() && !word.contains(|c: char| c.is_whitespace() || "'\"\\#".contains(c))
    };
    let quoted = words
        .iter()
        .map(|word| if is_plain(word) { word.into() } else { shell_words::quote(word) });
    quoted.collect::<Vec<_>>().join(" ")
}

/// Rejects a backslash that escapes nothing. A shell drops the one in `build\kernel` or `one\ntwo`,
/// which is never what the user meant.
fn ensure_no_stray_backslash(line: &str) -> Result<(), Invalid> {
    let (mut letters, mut quote, mut begins_word) = (line.chars(), None, true);
    while let Some(letter) = letters.next() {
        match (quote, letter) {
            (None, '#') if begins_word => break,
            (None, '\'' | '"') => quote = Some(letter),
            (Some(open), _) if letter == open => quote = None,
            (Some('"'), '\\') => _ = letters.next(),
            (None, '\\') => ensure_special(letters.next())?,
            _ => {}
        }
        begins_word = matches!(letter, ' ' | '\t');
    }
    Ok(())
}

fn ensure_special(escaped: Option<char>) -> Result<(), Invalid> {
    match escaped {
        Some(letter) if SPECIAL.contains(letter) => Ok(()),
        Some(letter) => Err(Invalid::new(format!(
            "the backslash in `\\{}` would be dropped, as in a shell; put the word in single quotes to keep it, or write / in a path",
            letter.escape_debug()
        ))),
        None => Err(Invalid::new("a backslash ends the line, but an operation has only one line")),
    }
}
