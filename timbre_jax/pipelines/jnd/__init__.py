"""The deep feature distance of Bitton et al. (section 4.2), learned from rated pairs of sounds."""
