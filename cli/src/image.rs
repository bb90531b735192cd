//! The arguments that name a volume, and the clock and randomness that go with opening it.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use clap::Args;
use fsref_impl::{Context, Error, FileDevice, Hint, Located, Volume};
use fsref_spec::text::parse_size;
use fsref_spec::{Invalid, Path, Profile, Timestamp};
use rand::TryRng;

use crate::failure::{Failure, Result};
use crate::output::shown;

/// Where a volume is and what it is, if detection is not to decide.
#[derive(Args)]
#[command(next_help_heading = "Finding the volume")]
pub struct Where {
    /// Read it as this profile
    #[arg(long, value_name = "PROFILE")]
    format: Option<Profile>,
    /// It begins at this byte
    #[arg(long, value_name = "BYTES", value_parser = parse_size, conflicts_with = "partition")]
    offset: Option<u64>,
    /// It is in this MBR or GPT partition, counted from 1
    #[arg(long, value_name = "N")]
    partition: Option<u32>,
}

impl Where {
    pub fn locate(&self, image: &std::path::Path, writable: bool) -> Result<Located> {
        let device =
            if writable { FileDevice::open_writable(image) } else { FileDevice::open(image) };
        let device = device.map_err(|error| match error {
            Error::Locked => Failure::fault(format!("{}: {error}", shown(image))),
            _ => Failure::usage(error),
        })?;
        let mut hint = Hint::default();
        (hint.profile, hint.offset, hint.partition) = (self.format, self.offset, self.partition);
        Located::find(Arc::new(device), &hint).map_err(|error| unreadable(image, &error))
    }
}

pub fn unreadable(image: &std::path::Path, error: &Error) -> Failure {
    Failure::usage(format!("{}: {error}", shown(image)))
}

/// One volume to be opened.
#[derive(Args)]
pub struct Image {
    /// The image file or device
    pub image: PathBuf,
    /// Read files that claim up to this much in all [default: twice the volume, and 256M more]
    #[arg(long, value_name = "BYTES", value_parser = parse_size, hide_short_help = true)]
    max_content: Option<u64>,
    #[command(flatten)]
    pub place: Where,
}

impl Image {
    pub fn read(&self) -> Result<(Located, Volume)> {
        let located = self.place.locate(&self.image, false)?;
        let mut volume =
            located.open(self.context()?).map_err(|error| unreadable(&self.image, &error))?;
        self.max_content.into_iter().for_each(|bytes| volume.limit_content(bytes));
        Ok((located, volume))
    }

    pub fn write(&self) -> Result<Volume> {
        Ok(self.place.locate(&self.image, true)?.open_writable(self.context()?)?)
    }

    fn context(&self) -> Result<Context> {
        Ok(Context::new(now()?, random_seed()?))
    }
}

/// The time that `SOURCE_DATE_EPOCH` fixes, if it is set.
pub fn fixed_time() -> Result<Option<Timestamp>> {
    let Some(text) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|text| !text.is_empty()) else {
        return Ok(None);
    };
    let seconds = text.to_str().and_then(|text| text.trim().parse().ok());
    let seconds = seconds.ok_or_else(|| {
        Failure::usage(format!("SOURCE_DATE_EPOCH is {text:?}, not a count of seconds"))
    })?;
    Ok(Some(Timestamp::from_seconds(seconds)))
}

pub fn now() -> Result<Timestamp> {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let clock = Timestamp::from_millis(i64::try_from(since_epoch.as_millis()).unwrap_or(i64::MAX));
    Ok(fixed_time()?.unwrap_or(clock))
}

pub fn random_seed() -> Result<[u8; 32]> {
    let mut seed = [0; 32];
    rand::rngs::SysRng
        .try_fill_bytes(&mut seed)
        .map_err(|why| Failure::fault(format!("no randomness: {why}")))?;
    Ok(seed)
}

/// Reads a path in a volume, which need not be UTF-8.
pub fn volume_path() -> impl clap::builder::TypedValueParser<Value = Path> {
    use clap::builder::TypedValueParser;
    clap::builder::OsStringValueParser::new()
        .try_map(|text: OsString| Path::parse(text.as_encoded_bytes()))
}

pub fn key_value(text: &str) -> std::result::Result<(String, String), Invalid> {
    let (key, value) = text.split_once('=').ok_or_else(|| Invalid::new("expected KEY=VALUE"))?;
    Ok((key.to_owned(), value.to_owned()))
}
