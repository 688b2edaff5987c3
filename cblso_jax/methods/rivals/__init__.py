"""The paper's eight rivals, a file each. The defaults are the settings of its section IV.C."""
