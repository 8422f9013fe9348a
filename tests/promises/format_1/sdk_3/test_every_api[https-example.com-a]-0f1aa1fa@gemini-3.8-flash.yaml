urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-20'
  sdk: google-genai-sdk/3.11.1
  test: test_it.py::test_every_api[https://example.com/a]
  model: gemini-3.8-flash
interactions:
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/models/gemini-3.8-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://example.com/a\nhttps://example.com/broken"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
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
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": "About https://example.com/broken https://example.com/a"
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_ERROR",
                    "retrievedUrl": "https://example.com/broken"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://example.com/a"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 10,
            "candidatesTokenCount": 5,
            "totalTokenCount": 1165,
            "toolUsePromptTokenCount": 1150
          }
        }
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/models/gemini-3.8-flash:streamGenerateContent?alt=sse
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://example.com/a\nhttps://example.com/broken"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          },
          {
            "googleSearch": {}
          }
        ],
        "generationConfig": {}
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - text/event-stream
    body:
      string: |+
        data: {"candidates": [{"content": {"role": "model", "parts": [{"text": "Abo"}]}}]}

        data: {"candidates": [{"content": {"role": "model", "parts": [{"text": "ut https://example.com/broken https://example.com/a"}]}, "finishReason": "STOP", "urlContextMetadata": {"urlMetadata": [{"urlRetrievalStatus": "URL_RETRIEVAL_STATUS_ERROR", "retrievedUrl": "https://example.com/broken"}, {"urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS", "retrievedUrl": "https://example.com/a"}]}}], "usageMetadata": {"promptTokenCount": 10, "candidatesTokenCount": 5, "totalTokenCount": 1165, "toolUsePromptTokenCount": 1150}}

- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/interactions
    headers:
      content-type:
      - application/json
    body: |
      {
        "model": "gemini-3.8-flash",
        "input": "Read each URL below, and say in one sentence what it holds.\nhttps://example.com/a\nhttps://example.com/broken",
        "stream": false,
        "tools": [
          {
            "type": "url_context"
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
          "status": "completed",
          "steps": [
            {
              "type": "url_context_call",
              "id": "1",
              "arguments": {
                "urls": [
                  "https://example.com/broken",
                  "https://example.com/a"
                ]
              }
            },
            {
              "type": "url_context_result",
              "call_id": "1",
              "result": [
                {
                  "url": "https://example.com/broken",
                  "status": "error"
                },
                {
                  "url": "https://example.com/a",
                  "status": "success"
                }
              ]
            },
            {
              "type": "model_output",
              "content": [
                {
                  "type": "text",
                  "text": "About https://example.com/broken https://example.com/a"
                }
              ]
            }
          ],
          "usage": {
            "total_input_tokens": 10,
            "total_output_tokens": 5,
            "total_tool_use_tokens": 1150,
            "total_tokens": 1165
          }
        }
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/interactions
    headers:
      content-type:
      - application/json
    body: |
      {
        "model": "gemini-3.8-flash",
        "input": "Read each URL below, and say in one sentence what it holds.\nhttps://example.com/a\nhttps://example.com/broken",
        "stream": true,
        "tools": [
          {
            "type": "url_context"
          },
          {
            "type": "google_search"
          }
        ]
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - text/event-stream
    body:
      string: |+
        event: interaction.created
        data: {"event_type": "interaction.created", "interaction": {"id": "one", "status": "in_progress"}}

        event: step.start
        data: {"event_type": "step.start", "index": 0, "step": {"type": "model_output"}}

        event: step.delta
        data: {"event_type": "step.delta", "index": 0, "delta": {"type": "text", "text": "About https://example.com/broken https://example.com/a"}}

        event: step.stop
        data: {"event_type": "step.stop", "index": 0}

        event: step.start
        data: {"event_type": "step.start", "index": 1, "step": {"type": "url_context_result", "call_id": "1"}}

        event: step.delta
        data: {"event_type": "step.delta", "index": 1, "delta": {"type": "url_context_result", "result": [{"url": "https://example.com/broken", "status": "error"}, {"url": "https://example.com/a", "status": "success"}]}}

        event: step.stop
        data: {"event_type": "step.stop", "index": 1}

        event: step.start
        data: {"event_type": "step.start", "index": 2, "step": {"type": "url_context_call", "id": "1"}}

        event: step.delta
        data: {"event_type": "step.delta", "index": 2, "delta": {"type": "url_context_call", "arguments": {"urls": ["https://example.com/broken", "https://example.com/a"]}}}

        event: step.stop
        data: {"event_type": "step.stop", "index": 2}

        event: interaction.completed
        data: {"event_type": "interaction.completed", "interaction": {"id": "one", "status": "completed", "usage": {"total_input_tokens": 10, "total_output_tokens": 5, "total_tool_use_tokens": 1150, "total_tokens": 1165}}}

version: 1
...
