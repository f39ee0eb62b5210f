"""Messages, topics, time and money: all that services know of one another."""
