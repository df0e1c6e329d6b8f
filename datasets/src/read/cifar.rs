//! CIFAR's binary files: records of one or two label bytes, then 32 × 32 red, green and blue ones.

use super::log::Log;
use super::part::{Nature, RawPart, Values};
use super::{Names, Source, format};
use crate::{DataError, ImageShape};

const SHAPE: ImageShape = ImageShape { height: 32, width: 32, channels: 3 };
/// For CIFAR-10 and CIFAR-100, the number of values of each label byte. The last is the class.
const LABELS: [&[u8]; 2] = [&[10], &[20, 100]];

pub(super) fn part(source: &Source, log: &mut Log) -> Result<RawPart, DataError> {
    let bytes = source.read()?;
    let records = |labels: &[u8]| bytes.chunks(labels.len() + SHAPE.features());
    let fits = |labels: &&[u8]| {
        let is_record = |record: &[u8]| {
            record.len() == labels.len() + SHAPE.features()
                && record.iter().zip(*labels).all(|(label, end)| label < end)
        };
        !bytes.is_empty() && records(labels).all(is_record)
    };
    let Some(labels) = LABELS.into_iter().find(fits) else {
        format::refuse_foreign(source, &bytes)?;
        let what = "raw binary, and not whole records of CIFAR-10 or CIFAR-100";
        let way = "for other sizes, load it with `np.fromfile`, reshape it, and save it with `np.savez(file, x=images, y=labels)`";
        return Err(format::foreign(source, what, way));
    };
    if labels.len() > 1 {
        log.note("CIFAR-100 has two labels: using the fine one");
    }
    let mut pixels = Vec::new();
    let mut names = Names::default();
    for record in records(labels) {
        names.push(&record[labels.len() - 1].to_string());
        pixels.extend(&record[labels.len()..]);
    }
    let mut values = Values::Bytes(pixels);
    values.permute([names.len(), SHAPE.channels, SHAPE.height, SHAPE.width], [0, 2, 3, 1]);
    RawPart::new(SHAPE, Nature::Pictures, values)
        .with_labels(names.into())
        .map_err(|problem| source.problem(problem))
}
