//! Damage is never read as content, and a repair of it gives nobody a new right.

#![cfg(test)]

mod image_end;
mod line_ends;
mod readings;
mod repair;
mod sample;
mod wounds;
