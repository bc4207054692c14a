"""Arrays, frames and files in; tables and plots out."""
