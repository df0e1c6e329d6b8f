//! The store alone, as a private table of counters. The crates `pruw-protocol`, `pruw-plan` and
//! `pruw-field` offer the same three types without burn.

use pruw::ndarray::{Array2, s};
use pruw::plan::Storage;
use pruw::{FieldId, PrivateTable};

fn main() -> anyhow::Result<()> {
    // Ten databases that hold 60% each; any two may collude.
    let mut storage = Storage::new("0.6x10".parse()?);
    storage.collusion = 2;
    let mut table =
        PrivateTable::from_array(&storage, FieldId::M31, Array2::zeros((50, 1000)).view())?;

    table.update(17, |row| row[..3].copy_from_slice(&[4, -8, 15]))?;
    table.update_array(17, |mut row| row += 10)?;
    println!("rows 17 and 18 begin\n{}", table.read_rows(&[17, 18])?.slice(s![.., ..4]));
    println!("{} bytes moved, and no database knows for which rows", table.traffic().total());
    Ok(())
}
