urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-31'
  sdk: Anthropic/Python 2.25.0
  test: test_site_urls.py::test_page[http://127.0.0.1:38011/long]
  model: claude-sonnet-4-6
  shortfall:
    state: cut
    cause: 'the model''s copy stops before the page''s end: it has 565 of 2,834 characters (19.9%), and stops under "Part 0"'
    holds_below: 1829
interactions:
- request:
    method: POST
    uri: http://127.0.0.1:34163/v1/messages
    headers:
      content-type:
      - application/json
      anthropic-version:
      - '2026-10-21'
    body: |
      {
        "max_tokens": 8192,
        "messages": [
          {
            "role": "user",
            "content": "Read each URL below, and say in one sentence what it holds.\nhttp://127.0.0.1:38011/long"
          }
        ],
        "model": "claude-sonnet-4-6",
        "tools": [
          {
            "type": "web_fetch_20260309",
            "name": "web_fetch",
            "citations": {
              "enabled": true
            },
            "use_cache": false,
            "allowed_callers": [
              "direct"
            ]
          }
        ]
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "id": "one",
          "type": "message",
          "role": "assistant",
          "model": "claude-sonnet-4-6",
          "content": [
            {
              "type": "server_tool_use",
              "id": "use_http://127.0.0.1:38011/long",
              "name": "web_fetch",
              "input": {
                "url": "http://127.0.0.1:38011/long"
              }
            },
            {
              "type": "web_fetch_tool_result",
              "tool_use_id": "use_http://127.0.0.1:38011/long",
              "content": {
                "type": "web_fetch_result",
                "url": "http://127.0.0.1:38011/long",
                "content": {
                  "type": "document",
                  "source": {
                    "type": "text",
                    "data": " Part 0  Fact 0 of kind 0. Fact 0 of kind 1. Fact 0 of kind 2. Fact 0 of kind 3. Fact 0 of kind 4. Fact 0 of kind 5. Fact 0 of kind 6. Fact 0 of kind 7. Fact 0 of kind 8. Fact 0 of kind 9. Fact 0 of kind 10. Fact 0 of kind 11. Fact 0 of kind 12. Fact 0 of kind 13. Fact 0 of kind 14. Fact 0 of kind 15. Fact 0 of kind 16. Fact 0 of kind 17. Fact 0 of kind 18. Fact 0 of kind 19. Fact 0 of kind 20. Fact 0 of kind 21. Fact 0 of kind 22. Fact 0 of kind 23. Fact 0 of kind 24. Fact 0 of kind 25. Fact 0 of kind 26. Fact 0 of kind 27. Fact 0 of kind 28. Fact 0 of kind 29."
                  }
                }
              }
            },
            {
              "type": "text",
              "text": "An answer."
            }
          ],
          "stop_reason": "end_turn",
          "usage": {
            "input_tokens": 900,
            "cache_read_input_tokens": 100,
            "output_tokens": 5
          }
        }
version: 1
