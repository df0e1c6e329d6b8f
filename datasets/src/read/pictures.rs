//! PNG and JPEG pictures in a folder for each class.

use std::collections::HashSet;
use std::io::Cursor;
use std::path::Path;

use image::{DynamicImage, ImageDecoder, ImageReader, ImageResult, Limits};

use super::bytes;
use super::format::Format;
use super::log::{Log, listed};
use super::part::{Labels, MAX_VALUES, Nature, RawPart, Values};
use super::words::{Side, Words};
use super::{Names, Source, format};
use crate::{DataError, ImageShape};

const MAX_SIDE: u32 = 4096;
const MAX_FILE_BYTES: u64 = 256 << 20;

/// What a picture's folders say about it.
struct Place<'a> {
    source: &'a Source,
    side: Option<Side>,
    class: String,
    user: Option<String>,
}

impl<'a> Place<'a> {
    /// The class is the innermost folder that is not called `train`, `test` or the like.
    fn of(source: &'a Source) -> Option<Self> {
        Format::by_name(source).filter(|&format| format == Format::Picture)?;
        let mut folders: Vec<String> =
            source.inner.parent()?.iter().map(|name| name.to_string_lossy().into()).collect();
        // A class may be called `train` too, so the outermost counts, and only beside another folder.
        let side_of = |name: &String| {
            let words = Words::of(name);
            words.side.is_some().then_some(words)
        };
        let outer = folders
            .iter()
            .take(folders.len().saturating_sub(1))
            .position(|name| side_of(name).is_some());
        let is_only_side = |name: &String| side_of(name).is_some_and(|words| words.rest.is_empty());
        let inner = (folders.len() > 1 && folders.last().is_some_and(is_only_side))
            .then(|| folders.len() - 1);
        let side = outer.or(inner).and_then(|at| Words::of(&folders.remove(at)).side);
        let class = folders.pop().filter(|name| !name.trim().is_empty())?;
        Some(Self {
            source,
            side,
            class,
            user: folders.into_iter().rfind(|name| Words::of(name).has_user_word()),
        })
    }
}

pub(super) fn are_in_class_folders(files: &[Source]) -> bool {
    let classes: HashSet<String> =
        files.iter().filter_map(Place::of).map(|place| place.class).collect();
    classes.len() > 1 && !classes.iter().all(|class| Words::of(class).side.is_some())
}

pub(super) fn parts(
    path: &Path,
    files: &[Source],

    log: &mut Log,
) -> Result<(RawPart, Option<RawPart>), DataError> {
    let places: Vec<Place> = files.iter().filter_map(Place::of).collect();
    let first_of = |sides: &[Option<Side>]| {
        sides.iter().copied().find(|&side| places.iter().any(|place| place.side == side))
    };
    let train = first_of(&[Some(Side::Train), None])
        .ok_or_else(|| DataError::content(path, "it has no training pictures"))?;
    let test = first_of(&[Some(Side::Test), Some(Side::Validation)]);
    let on = |side| places.iter().filter(move |place| Some(place.side) == side);
    let used: HashSet<&Path> =
        on(Some(train)).chain(on(test)).map(|place| &*place.source.inner).collect();
    let unused = listed(
        files
            .iter()
            .filter(|file| !used.contains(&*file.inner))
            .map(|file| file.inner.to_string_lossy()),
    );
    if !unused.is_empty() {
        log.note(format!("these files are not used: {unused}"));
    }

    let mut stack =
        Stack { first: None, values: Values::default(), channels: 1, total: used.len() };
    for place in on(Some(train)).chain(on(test)) {
        stack.add(place.source, log)?;
    }
    let Some((_, Size { width, height, is_deep })) = stack.first else {
        unreachable!("there are training pictures")
    };
    let shape =
        ImageShape { height: height as usize, width: width as usize, channels: stack.channels };
    let test_values = stack.values.split_off(on(Some(train)).count() * shape.features());
    let part = |side, values| {
        let mut names = Names::default();
        let mut users = Names::default();
        for place in on(side) {
            names.push(&place.class);
            users.push(place.user.as_deref().unwrap_or_default());
        }
        let users = (users.len() == names.len()).then_some(users);
        let mut part =
            RawPart::new(shape, if is_deep { Nature::Shaped } else { Nature::Pictures }, values);
        part.may_centre = true;
        part.with_labels(Labels { names, users, ids: None })
            .map_err(|problem| DataError::content(path, problem))
    };
    Ok((part(Some(train), stack.values)?, test.map(|_| part(test, test_values)).transpose()?))
}

#[derive(Clone, Copy, PartialEq)]
struct Size {
    width: u32,
    height: u32,
    /// Whether it has 16 bits a channel.
    is_deep: bool,
}

impl std::fmt::Display for Size {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} × {} with {} bits",
            self.width,
            self.height,
            if self.is_deep { 16 } else { 8 }
        )
    }
}

/// The pictures so far: grey until one has colour.
struct Stack<'a> {
    first: Option<(&'a Source, Size)>,
    values: Values,
    channels: usize,
    total: usize,
}

impl<'a> Stack<'a> {
    fn add(&mut self, source: &'a Source, log: &mut Log) -> Result<(), DataError> {
        let bytes = source.read_within(bytes::Limits { bytes: MAX_FILE_BYTES, lines: None })?;
        format::refuse_foreign(source, &bytes)?;
        if is_cut_jpeg(&bytes) {
            return Err(source.problem("it is not a whole JPEG picture: its end is cut off"));
        }
        let picture = decode(&bytes).map_err(|error| {
            source.problem(format!(
                "it is not a whole PNG or JPEG picture of up to {MAX_SIDE} pixels a side ({error})"
            ))
        })?;
        let colour = picture.color();
        let size = Size {
            width: picture.width(),
            height: picture.height(),
            is_deep: colour.bytes_per_pixel() > colour.channel_count(),
        };
        let (first, expected) = *self.first.get_or_insert((source, size));
        if size != expected {
            let first = first.path.display();
            return Err(source.problem(format!(
                "it is {size}, but {first} is {expected}: all pictures need one size"
            )));
        }

        let pixels = picture.into_rgba16();
        if self.channels == 1
            && pixels.pixels().any(|pixel| pixel[0] != pixel[1] || pixel[1] != pixel[2])
        {
            self.values.repeat_each(3);
            self.channels = 3;
        }
        if self.total.saturating_mul(pixels.len() / 4 * self.channels) > MAX_VALUES {
            return Err(source.problem(format!(
                "{} such pictures pass the limit of {MAX_VALUES} values: make them smaller",
                self.total
            )));
        }
        if pixels.pixels().any(|pixel| pixel[3] != u16::MAX) {
            log.note("transparent pixels are laid on white");
        }
        // Widening 8 bits to 16 multiplied the values by this.
        let step = if size.is_deep { 1.0 } else { 257.0 };
        for pixel in pixels.pixels() {
            let opacity = f64::from(pixel[3]) / f64::from(u16::MAX);
            for &value in &pixel.0[..self.channels] {
                let on_white = f64::from(value) * opacity + f64::from(u16::MAX - pixel[3]);
                self.values
                    .push((on_white / step).round())
                    .map_err(|problem| source.problem(problem))?;
            }
        }
        Ok(())
    }
}

/// Whether the `bytes` begin a JPEG picture and lack its end mark. The decoder would fill the rest
/// with grey.
fn is_cut_jpeg(bytes: &[u8]) -> bool {
    let Some(mut rest) = bytes.strip_prefix(&[0xff, 0xd8]) else { return false };
    loop {
        rest = match *rest {
            [] => return true,
            [0xff, 0xd9, ..] => return false,
            // A segment is skipped by its length, since it may hold a whole thumbnail.
            [0xff, 0xc0..=0xcf | 0xda..=0xfe, high, low, ..] => {
                rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..).unwrap_or_default()
            }
            _ => &rest[1..],
        };
    }
}

/// The picture, turned as its camera said.
fn decode(bytes: &[u8]) -> ImageResult<DynamicImage> {
    let mut limits = Limits::default();
    limits.max_image_width = Some(MAX_SIDE);
    limits.max_image_height = Some(MAX_SIDE);
    let mut reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?;
    reader.limits(limits);
    let mut decoder = reader.into_decoder()?;
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    Ok(picture)
}
