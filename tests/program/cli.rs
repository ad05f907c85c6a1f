//! The command line: flags, hosts files, exit codes and one-shot commands.
