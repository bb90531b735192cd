//! A stand-in for the simulators: it runs user programs from the disk, and has the same console.
//! It runs no kernel. The calls are those of `xos.rs` and `expos.rs`.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, IsTerminal, Read, Seek, SeekFrom, Stdout, Write};
use std::rc::Rc;

const WORD_SIZE: usize = 16;
pub const BLOCK_WORDS: i64 = 512;

/// As the machine takes it: an empty word is 0.
pub fn number(word: &str) -> Option<i64> {
    if word.is_empty() { Some(0) } else { word.parse().ok() }
}

/// Words of text, in memory or on the disk. Those of the disk are read as they are needed.
#[derive(Clone)]
pub struct Words {
    count: i64,
    disk: Option<Rc<File>>,
    changed: HashMap<i64, String>,
}

impl Words {
    pub fn text(&self, address: i64) -> String {
        assert!((0..self.count).contains(&address), "no word {address}");
        let mut cell = [0; WORD_SIZE];
        match (self.changed.get(&address), &self.disk) {
            (Some(word), _) => return word.clone(),
            (None, Some(disk)) => at_word(disk, address).read_exact(&mut cell).expect("a word"),
            (None, None) => {}
        }
        cell.into_iter().take_while(|&byte| byte != 0).map(char::from).collect()
    }

    pub fn number(&self, address: i64) -> i64 {
        number(&self.text(address)).expect("a number")
    }

    pub fn set(&mut self, address: i64, value: impl ToString) {
        assert!((0..self.count).contains(&address), "no word {address}");
        self.changed.insert(address, value.to_string());
    }
}

fn at_word(mut disk: &File, address: i64) -> &File {
    let offset = u64::try_from(address).expect("an address") * WORD_SIZE as u64;
    disk.seek(SeekFrom::Start(offset)).expect("a disk");
    disk
}

pub fn load_disk() -> Words {
    let disk = File::options().read(true).write(true).open("../xfs-interface/disk.xfs");
    let disk = disk.expect("a disk");
    let count = disk.metadata().expect("a size").len() / WORD_SIZE as u64;
    let count = i64::try_from(count).expect("a size");
    Words { count, disk: Some(Rc::new(disk)), changed: HashMap::new() }
}

pub fn save_disk(words: &Words) {
    let disk = words.disk.as_ref().expect("a disk");
    for (&address, word) in &words.changed {
        let mut cell = [0; WORD_SIZE];
        cell[..word.len()].copy_from_slice(word.as_bytes());
        at_word(disk, address).write_all(&cell).expect("a disk");
    }
}

/// Like C's, it holds its lines back unless it is a terminal.
pub struct Console(BufWriter<Stdout>);

impl Console {
    pub fn new() -> Self {
        Self(BufWriter::new(std::io::stdout()))
    }

    pub fn read(&mut self) -> String {
        let line = std::io::stdin().lines().next().and_then(Result::ok);
        line.unwrap_or_else(|| self.hang())
    }

    pub fn print(&mut self, word: &str) {
        let word = number(word).map_or(word.to_owned(), |number| number.to_string());
        writeln!(self.0, "{word}").expect("a console");
        if self.0.get_ref().is_terminal() {
            self.0.flush().expect("a console");
        }
    }

    pub fn hang(&mut self) -> ! {
        loop {
            std::thread::park();
        }
    }

    /// The exit status is 0, whatever has happened.
    pub fn end(&mut self, last_line: &str) -> ! {
        self.print(last_line);
        self.0.flush().expect("a console");
        std::process::exit(0)
    }
}

#[derive(Clone)]
pub struct Process {
    pub memory: Words,
    pub sp: i64,
    ip: i64,
    pub registers: [String; 8],
}

impl Process {
    /// With the disk's `block` at the address `base`, and about to run the instruction at `ip`.
    pub fn load(disk: &Words, block: i64, base: i64, ip: i64) -> Self {
        let mut memory = Words { count: 5120, disk: None, changed: HashMap::new() };
        (0..BLOCK_WORDS)
            .for_each(|word| memory.set(base + word, disk.text(block * BLOCK_WORDS + word)));
        Self { memory, sp: 0, ip, registers: Default::default() }
    }

    /// Runs up to the next `INT`, and gives its number. No register outlasts that.
    pub fn run(&mut self, console: &mut Console) -> i64 {
        self.registers.fill("spoilt".to_owned());
        loop {
            let (first, second) = (self.memory.text(self.ip), self.memory.text(self.ip + 1));
            let (mnemonic, operand) = first.split_once(' ').unwrap_or((&first, ""));
            let operand = operand.trim_end_matches(',');
            self.ip += 2;
            match mnemonic {
                "INT" => return self.number(operand),
                "IN" => self.set(operand, console.read()),
                "OUT" => console.print(&self.get(operand)),
                _ => self.execute(mnemonic, operand, &second),
            }
        }
    }

    fn execute(&mut self, mnemonic: &str, first: &str, second: &str) {
        let order = |process: &Self| {
            let (left, right) = (process.get(first), process.get(second));
            number(&left)
                .zip(number(&right))
                .map_or(left.cmp(&right), |(left, right)| left.cmp(&right))
        };
        match mnemonic {
            "MOV" => self.set(first, self.get(second)),
            "ADD" => self.set(first, self.number(first) + self.number(second)),
            "SUB" => self.set(first, self.number(first) - self.number(second)),
            "EQ" => self.set(first, u8::from(order(self).is_eq())),
            "LT" => self.set(first, u8::from(order(self).is_lt())),
            "GT" => self.set(first, u8::from(order(self).is_gt())),
            "JMP" => self.ip = self.number(first),
            "JZ" | "JNZ" if (number(&self.get(first)) == Some(0)) == (mnemonic == "JZ") => {
                self.ip = self.number(second);
            }
            "JZ" | "JNZ" => {}
            "PUSH" => self.push(self.get(first)),
            "CALL" => {
                self.push(self.ip);
                self.ip = self.number(first);
            }
            "RET" => (self.ip, self.sp) = (self.memory.number(self.sp), self.sp - 1),
            _ => panic!("no instruction {mnemonic:?}"),
        }
    }

    fn push(&mut self, value: impl ToString) {
        self.sp += 1;
        self.memory.set(self.sp, value);
    }

    fn number(&self, operand: &str) -> i64 {
        number(&self.get(operand)).expect("a number")
    }

    fn get(&self, operand: &str) -> String {
        match operand.split_at(1) {
            ("[", rest) => self.memory.text(self.number(rest.trim_end_matches(']'))),
            ("\"", rest) => rest.trim_end_matches('"').to_owned(),
            ("R", index) => self.registers[index.parse::<usize>().expect("a register")].clone(),
            ("S", "P") => self.sp.to_string(),
            _ => operand.to_owned(),
        }
    }

    fn set(&mut self, operand: &str, value: impl ToString) {
        let value = value.to_string();
        match operand.split_at(1) {
            ("[", rest) => self.memory.set(self.number(rest.trim_end_matches(']')), value),
            ("R", index) => self.registers[index.parse::<usize>().expect("a register")] = value,
            _ => self.sp = number(&value).expect("an address"),
        }
    }
}

/// An open file: where its entry lies on the disk, and the position in it.
pub type Descriptors = [Option<(i64, i64)>; 8];

pub fn descriptor<'a>(all: &'a mut Descriptors, word: &str) -> Option<&'a mut Option<(i64, i64)>> {
    all.get_mut(usize::try_from(number(word)?).ok()?).filter(|open| open.is_some())
}
