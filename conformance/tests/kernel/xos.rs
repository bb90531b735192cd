//! A kernel for XOS, with faults that can be switched on. It shares no code with the judge.

use crate::machine::{
    BLOCK_WORDS, Console, Descriptors, Process, Words, descriptor, load_disk, number, save_disk,
};

const FAT: i64 = 19 * BLOCK_WORDS;
const FREE_LIST: i64 = 20 * BLOCK_WORDS;
const INIT: i64 = 21;
const SIZE: i64 = 1;
const BASIC_BLOCK: i64 = 2;

struct Kernel<'a> {
    bug: &'a str,
    disk: Words,
    console: Console,
    open: Descriptors,
}

pub fn run(bug: &str) -> ! {
    let mut kernel =
        Kernel { bug, disk: load_disk(), console: Console::new(), open: Default::default() };
    let mut process = Process::load(&kernel.disk, INIT, 0, 0);
    loop {
        let interrupt = process.run(&mut kernel.console);
        let (top, memory) = (process.sp, &mut process.memory);
        let (first, mut last) = (memory.text(top - 3), memory.text(top - 2));
        let result = match (interrupt, memory.number(top)) {
            (1, _) if bug == "stage-5" => {
                kernel.console.print("In INT 1");
                continue;
            }
            _ if bug == "half-a-stack" && top >= 1792 => kernel.console.end("Machine is halting"),
            (1, 4) if bug == "stage-7" => kernel.console.end("Machine is halting"),
            (2, 3) if bug == "close-faults" => {
                kernel.console.end("<ERROR:6700:MOV S1, [S0]> Illegal memory")
            }
            (1, 1) => kernel.create(&last),
            (1, 4) => kernel.delete(&last),
            (2, 2) => kernel.open(&last),
            (2, 3) => descriptor(&mut kernel.open, &last).and_then(Option::take).map(|_| 0),
            (3, 6) => kernel.seek(&first, number(&last).expect("a position")),
            (3, 7) => kernel.read(&first, &mut last),
            (4, 5) => kernel.write(&first, &last),
            (7, 10) => {
                save_disk(&kernel.disk);
                kernel.console.end("Machine is halting")
            }
            other => panic!("no call {other:?}"),
        };
        memory.set(top - 2, last);
        memory.set(top - 1, result.unwrap_or(-1));
    }
}

impl Kernel<'_> {
    fn entry(&self, name: &str) -> Option<i64> {
        (0..64).map(|index| FAT + 8 * index).find(|&entry| self.disk.text(entry) == name)
    }

    fn take_block(&mut self) -> Option<i64> {
        let end = if self.bug == "uses-swap" { 512 } else { 448 };
        let block = (24..end).find(|block| self.disk.number(FREE_LIST + block) == 0)?;
        self.disk.set(FREE_LIST + block, 1);
        Some(block)
    }

    fn create(&mut self, name: &str) -> Option<i64> {
        if self.entry(name).is_some() {
            return Some(0);
        }
        let (entry, block) = (self.entry("-1")?, self.take_block()?);
        (0..BLOCK_WORDS).for_each(|word| self.disk.set(block * BLOCK_WORDS + word, -1));
        self.disk.set(entry, name);
        self.disk.set(entry + SIZE, 0);
        self.disk.set(entry + BASIC_BLOCK, block);
        Some(0)
    }

    fn delete(&mut self, name: &str) -> Option<i64> {
        let entry = self
            .entry(name)
            .filter(|&entry| self.open.iter().flatten().all(|open| open.0 != entry))?;
        let basic = self.disk.number(entry + BASIC_BLOCK);
        for index in 0..self.disk.number(entry + SIZE) / BLOCK_WORDS {
            let block = self.disk.number(basic * BLOCK_WORDS + index);
            self.disk.set(FREE_LIST + block, 0);
            if self.bug != "erases-nothing" {
                (0..BLOCK_WORDS).for_each(|word| self.disk.set(block * BLOCK_WORDS + word, ""));
            }
        }
        self.disk.set(FREE_LIST + basic, u8::from(self.bug == "keeps-basic-block"));
        self.disk.set(entry, -1);
        self.disk.set(entry + BASIC_BLOCK, -1);
        Some(0)
    }

    fn open(&mut self, name: &str) -> Option<i64> {
        let entry = self.entry(name)?;
        let (free, slot) = (0..).zip(&mut self.open).find(|(_, open)| open.is_none())?;
        *slot = Some((entry, 0));
        Some(free)
    }

    fn seek(&mut self, word: &str, wanted: i64) -> Option<i64> {
        let (entry, position) = descriptor(&mut self.open, word)?.as_mut()?;
        let last = self.disk.number(*entry + SIZE) - i64::from(self.bug == "no-seek-to-end");
        *position = Some(wanted).filter(|wanted| (0..=last).contains(wanted))?;
        Some(0)
    }

    fn list_entry(&self, entry: i64, position: i64) -> i64 {
        self.disk.number(entry + BASIC_BLOCK) * BLOCK_WORDS + position / BLOCK_WORDS
    }

    /// The address of the word at the position, which then moves on.
    fn advance(&mut self, word: &str) -> Option<i64> {
        let (entry, position) = descriptor(&mut self.open, word)?.as_mut()?;
        let (entry, before) = (*entry, *position);
        *position += 1;
        Some(self.disk.number(self.list_entry(entry, before)) * BLOCK_WORDS + before % BLOCK_WORDS)
    }

    fn read(&mut self, word: &str, into: &mut String) -> Option<i64> {
        let (entry, position) = (*descriptor(&mut self.open, word)?)?;
        if position == self.disk.number(entry + SIZE) {
            return None;
        }
        let address = self.advance(word)?;
        *into = self.disk.text(address);
        Some(0)
    }

    fn write(&mut self, word: &str, value: &str) -> Option<i64> {
        let (entry, position) = (*descriptor(&mut self.open, word)?)?;
        if position == self.disk.number(entry + SIZE) {
            let block = self.take_block()?;
            self.disk.set(self.list_entry(entry, position), block);
            self.disk.set(entry + SIZE, position + BLOCK_WORDS);
        }
        let address = self.advance(word)?;
        self.disk.set(address, value);
        Some(0)
    }
}
