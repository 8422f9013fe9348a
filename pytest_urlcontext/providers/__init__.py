"""Reading each model API's requests and responses. Nothing here touches a file, a clock or a socket."""
