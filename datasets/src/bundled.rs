//! The sample of Fashion-MNIST inside the binary. `fashion-mnist/README.md` has its licence.

use std::io::Read;
use std::path::Path;

use crate::read::{assemble, idx};
use crate::{DataError, Dataset};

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
            let read = flate2::read::GzDecoder::new(packed).read_to_end(&mut bytes);
            read.map_err(DataError::io(path)).map(|_| (path, bytes))
        };
        let part = |[images, labels]: [&[u8]; 2]| idx::part(unpack(images)?, unpack(labels)?);
        let read = || assemble(path, part(FILES[0])?, Some(part(FILES[1])?), Vec::new());
        read().expect("the bundled files are whole")
    }
}
