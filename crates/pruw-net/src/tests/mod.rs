mod disk;
mod faults;
mod servers;
