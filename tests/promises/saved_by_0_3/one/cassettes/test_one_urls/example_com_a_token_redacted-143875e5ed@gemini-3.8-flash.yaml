urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-24'
  sdk: google-genai-sdk/3.12.0
  test: test_one_urls.py::test_page[https://example.com/a?token=REDACTED]
  model: gemini-3.8-flash
interactions:
- request:
    method: POST
    uri: http://127.0.0.1:42135/v1/models/gemini-3.8-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://example.com/a?token=REDACTED"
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
                    "text": "About https://example.com/a?token=REDACTED"
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://example.com/a?token=REDACTED"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 10,
            "candidatesTokenCount": 5,
            "totalTokenCount": 1015,
            "toolUsePromptTokenCount": 1000
          }
        }
version: 1
