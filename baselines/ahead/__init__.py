"""Controllers: they set an hour's powers from reports alone, before its UEs are known."""
