//! The sample of Fashion-MNIST inside the binary. `fashion-mnist/README.md` has its licence.

use std::io::Read;
use std::path::Path;

use crate::read::idx;
use crate::read::log::Log;
use crate::read::reader::Reader;
use crate::{Dataset, ReadOptions};

const FILES: [[&[u8]; 2]; 2] = [
    [
        include_bytes!("../fashion-mnist/train-images-idx3-ubyte.gz"),
        include_bytes!("../fashion-mnist/train-labels-idx1-ubyte.gz"),
    ],
    [
        include_bytes!("../fashion-mnist/t10k-images-idx3-ubyte.gz"),
        include_bytes!("../fashion-mnist/t10k-labels-idx1-ubyte.gz"),
    ],
];

impl Dataset {
    /// The first 10,000 training and 2,000 test images of Fashion-MNIST.
    pub fn bundled() -> Self {
        let path = Path::new("the bundled sample");
        let unpack = |packed: &[u8]| {
            let mut bytes = Vec::new();
            flate2::read::GzDecoder::new(packed).read_to_end(&mut bytes).expect("it is gzip");
            bytes
        };
        let part = |[images, labels]: [&[u8]; 2]| {
            let [images, labels] = [images, labels].map(|packed| idx::array(unpack(packed)));
            images?
                .into_images(&mut Log::default())?
                .with_labels(labels?.into_labels(&mut Log::default())?)
        };
        let [train, test] = FILES.map(|files| part(files).expect("the bundled files are whole"));
        let options = ReadOptions::default();
        let data = Reader::new(path, &options).assemble(train, Some(test));
        Self { notes: Vec::new(), ..data.expect("the bundled files agree") }
    }
}
