"""The compiled simulator. Start reading at `episode`."""
