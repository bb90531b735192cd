//! Checks an image of any format, and prints one of its files: `read_image disk.img /hello.txt`.

use std::io::Write;
use std::sync::Arc;

use fsref::{Broke, Context, FileDevice, Hint, Located};

fn main() -> Result<(), Broke> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [image, path] = &arguments[..] else { return Err("expected IMAGE PATH".into()) };

    let located = Located::find(Arc::new(FileDevice::open(image)?), &Hint::default())?;
    for finding in located.check()?.findings {
        eprintln!("{finding}");
    }
    let content = located.open(Context::fixed(0))?.get(&path.parse()?)?;
    Ok(std::io::stdout().write_all(&content)?)
}
