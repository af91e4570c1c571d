"""What both engines use: vectors, bits, queues, scratch memory and sampling."""
